#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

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
        std::span<const float> sound;
    };

    Rule(RuleConfig config, std::optional<int> onset_target);

    [[nodiscard]] const RuleConfig& config() const noexcept { return config_; }
    [[nodiscard]] bool tests(Measure measure) const noexcept { return criteria_[measure].is_set(); }

    /// Tell it of each of the bird's targets, after asking the two questions below.
    void hear(int target, std::int64_t sample) noexcept;
    /// Whether the targets in `after` came just before this sample, in order, with no other
    /// between.
    [[nodiscard]] bool follows_sequence(std::int64_t sample) const noexcept;
    /// Samples since the target that a duration is counted from, if that was in this sequence.
    [[nodiscard]] std::optional<std::int64_t> since_start(std::int64_t sample) const noexcept;
    void forget_targets() noexcept;

    /// Fills in the thresholds in force. Returns the first failed condition, or kDelivered.
    Verdict judge(Decision& decision) const noexcept;
    /// Lets the rendition's measurements move the running percentiles.
    void learn(const Decision& decision) noexcept;
    /// Call once per rendition. The draws depend only on the seed and the rendition's number.
    Draw draw() noexcept;

private:
    struct Heard {
        int target = -1;
        std::int64_t sample = 0;
    };

    RuleConfig config_;
    std::array<Criterion, kMeasures> criteria_;
    std::optional<int> ignored_target_;
    std::vector<Heard> latest_;  // as long as `after`, oldest first
    std::optional<std::int64_t> start_sample_;
    std::uint64_t n_renditions_;
};

}  // namespace birdcore
