#pragma once

#include <birdcore/callback.hpp>
#include <birdcore/detect/detector.hpp>
#include <cstdint>
#include <span>
#include <vector>

namespace birdcore {

/// Turns scores into events: threshold, debounce and timing, for each target on its own.
///
/// With interpolated timing the score rose through the threshold somewhere within the last hop.
/// That moment has passed, so the pulse is set for exactly one hop after it, which is never in the
/// past. Training aims the crossing one hop early to make up for it.
class Trigger {
public:
    explicit Trigger(const DetectorConfig& config);

    /// Takes the scores of the frame that ends at `sample`, and reports the events due by then.
    void add_frame(std::int64_t sample, std::span<const float> scores,
                   Callback<const Event&> on_event) noexcept;
    /// Reports, in order, the events due by `sample`.
    void advance_to(std::int64_t sample, Callback<const Event&> on_event) noexcept {
        if (!pending_.empty()) report_due(sample, on_event);
    }
    void reset() noexcept;

private:
    struct Target {
        float threshold;
        std::int64_t debounce_samples;
        float previous_score;
        std::int64_t quiet_until;
    };

    void report_due(std::int64_t sample, Callback<const Event&> on_event) noexcept;
    std::int64_t delay_samples(const Target& target, float score) const noexcept;

    bool interpolates_, scores_are_probabilities_;
    int hop_samples_;
    std::vector<Target> targets_;
    std::vector<Event> pending_;  // sorted; at most one per target, so its storage is fixed
};

}  // namespace birdcore
