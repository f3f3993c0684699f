#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "rig/engine/decision.hpp"
#include "rig/engine/engine_config.hpp"

namespace birdcore {

/// The conditions and random draws of one rule. It sends nothing itself.
class Rule {
public:
    /// What chance decides for one rendition.
    struct Draw {
        bool is_catch;
        std::int64_t delay_samples;
        double which_sound;  ///< from 0, and below 1
    };

    explicit Rule(RuleConfig config);

    [[nodiscard]] const RuleConfig& config() const noexcept { return config_; }
    [[nodiscard]] bool tests(Measure measure) const noexcept { return criteria_[measure].is_set(); }

    /// Tell it of each of the bird's targets, after asking the two questions below.
    void hear(int target, std::int64_t sample) noexcept;
    /// Whether its target, at this sample, completes its pattern.
    [[nodiscard]] bool follows_sequence(std::int64_t sample) const noexcept {
        return pattern_.ends_with(config_.target, sample);
    }
    /// Samples since the target that a duration is counted from, if that was in this sequence.
    [[nodiscard]] std::optional<std::int64_t> since_start(std::int64_t sample) const noexcept;
    void forget_targets() noexcept;

    [[nodiscard]] bool is_in_block(int block) const noexcept;
    /// Call before judging a rendition, or asking for the quota.
    void set_day(std::int64_t day) noexcept;
    [[nodiscard]] bool has_quota() const noexcept {
        return config_.max_per_day == 0 || n_delivered_today_ < config_.max_per_day;
    }
    void count_delivery() noexcept { ++n_delivered_today_; }
    /// For a rule that goes by the clock: the time until its next rendition.
    [[nodiscard]] std::int64_t next_interval_samples() const noexcept;

    /// Fills in the thresholds in force. Returns the first failed condition, or kDelivered.
    Verdict judge(Decision& decision) const noexcept;
    /// Lets the rendition's measurements move the running percentiles.
    void learn(const Decision& decision) noexcept;
    /// Call once per rendition. The draws depend only on the seed and the rendition's number.
    Draw draw() noexcept;

private:
    RuleConfig config_;
    std::array<Criterion, kMeasures> criteria_;
    PatternFollower pattern_;
    std::optional<std::int64_t> start_sample_;
    std::uint64_t n_renditions_;
    std::int64_t day_, n_delivered_today_;
};

}  // namespace birdcore
