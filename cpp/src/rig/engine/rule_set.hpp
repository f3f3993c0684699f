#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "rig/engine/decision.hpp"
#include "rig/engine/meters.hpp"
#include "rig/engine/rate_limiter.hpp"
#include "rig/engine/rule.hpp"

namespace birdcore {

/// A rule, and what it needs of the audio.
struct ActiveRule {
    Rule rule;
    std::optional<SyllableTimer> timer;
    bool in_syllable = false;
    double gap_s = Decision::kNone;           ///< before the syllable that is sounding
    std::int64_t syllable_sample = 0;         ///< when that began
    std::optional<Decision> waiting;          ///< for the syllable's end
    std::optional<std::int64_t> next_sample;  ///< if it goes by the clock
    std::optional<MicrophonePlayback> playback;
};

/// One bird's rules, with the meters and the limits that they use.
struct RuleSet {
    RuleSet(const BirdConfig& config, double rate_hz);

    int id;
    Meters meters;
    RateLimiter rate_limiter;
    Schedule schedule;
    std::uint64_t bout_seed;
    std::vector<ActiveRule> rules;
    std::int64_t guard_samples;
    FaintConfig faint;
    std::int64_t warm_up_samples = 0;  ///< audio that it must hear before its meters are right
    std::int64_t n_heard = 0;          ///< since the timers were reset
};

/// Holds rules that another thread can replace while they run, in a pause of the song.
///
/// New rules bring their percentiles and draws from a count of decisions. Any further decision
/// makes those stale, and the offer lapses: the other thread then makes a fresh one.
class RuleSlot {
public:
    RuleSlot(const BirdConfig& first, double rate_hz);

    RuleSet& active() noexcept { return *active_; }
    /// With an offer: lets its rules listen too, and take over if their time has come.
    /// `quiet_samples` is the time since the bird's last target, or -1 while feedback is due.
    void warm_up(const float* frames, std::size_t n_frames, std::size_t n_channels,
                 std::int64_t quiet_samples) noexcept;
    void count_decision() noexcept { ++n_decisions_; }
    /// Drops an offer, as its meters have a gap.
    void withdraw() noexcept { on_offer_.store(false, std::memory_order_release); }

    [[nodiscard]] bool has_offer() const noexcept {
        return on_offer_.load(std::memory_order_acquire);
    }

    // From one other thread:
    /// False while the last offer stands.
    bool offer(std::unique_ptr<RuleSet> next, std::int64_t n_decisions, std::int64_t pause_samples);
    [[nodiscard]] int id_in_use() const noexcept { return id_in_use_; }

private:
    std::unique_ptr<RuleSet> active_;
    // The audio thread's while on_offer_, else the other thread's, which frees the rules.
    std::unique_ptr<RuleSet> spare_;
    std::int64_t n_decisions_of_spare_ = 0, pause_samples_ = 0;
    std::atomic<bool> on_offer_{false};
    std::atomic<int> id_in_use_;
    std::int64_t n_decisions_ = 0;
};

}  // namespace birdcore
