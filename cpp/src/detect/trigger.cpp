#include "detect/trigger.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace birdcore {
namespace {

double logit(double probability) {
    const double p = std::clamp(probability, 1e-30, 1 - 1e-7);
    return std::log(p / (1 - p));
}

}  // namespace

Trigger::Trigger(const DetectorConfig& config)
    : interpolates_(config.timing == DetectorConfig::Timing::interpolated),
      scores_are_probabilities_(config.output_steps.empty() &&
                                config.layers.back().activation ==
                                    NetworkLayer::Activation::logistic),
      hop_samples_(config.spectrogram.hop_samples) {
    for (const DetectorTarget& target : config.targets) {
        const double debounce_samples = target.debounce_s * config.spectrogram.rate_hz;
        targets_.push_back({target.threshold, static_cast<std::int64_t>(debounce_samples + 1e-6)});
    }
    pending_.reserve(targets_.size());
    reset();
}

void Trigger::add_frame(std::int64_t sample, std::span<const float> scores,
                        Callback<const Event&> on_event) noexcept {
    advance_to(sample, on_event);
    for (std::size_t k = 0; k < targets_.size(); ++k) {
        Target& target = targets_[k];
        // After NaN, or at the start, the time of a crossing is unknown. Better none than a wrong
        // one.
        const bool crossed = !interpolates_ || target.previous_score < target.threshold;
        if (scores[k] >= target.threshold && crossed && sample > target.quiet_until) {
            target.quiet_until = sample + target.debounce_samples;
            const Event event{static_cast<int>(k), sample + delay_samples(target, scores[k]),
                              scores[k]};
            pending_.insert(std::ranges::upper_bound(pending_, event.sample, {}, &Event::sample),
                            event);
        }
        target.previous_score = scores[k];
    }
    advance_to(sample, on_event);
}

std::int64_t Trigger::delay_samples(const Target& target, float score) const noexcept {
    if (!interpolates_) return 0;
    // A probability saturates within a frame or two; its logit is close to a straight line.
    const auto straighten = [this](double y) { return scores_are_probabilities_ ? logit(y) : y; };
    const double before = straighten(target.previous_score), rise = straighten(score) - before;
    const double fraction = rise > 0 ? (straighten(target.threshold) - before) / rise : 1;
    return std::llround(std::clamp(fraction, 0.0, 1.0) * hop_samples_);
}

void Trigger::report_due(std::int64_t sample, Callback<const Event&> on_event) noexcept {
    const auto not_due = std::ranges::upper_bound(pending_, sample, {}, &Event::sample);
    std::for_each(pending_.begin(), not_due, on_event);
    pending_.erase(pending_.begin(), not_due);
}

void Trigger::reset() noexcept {
    for (Target& target : targets_) {
        target.previous_score = std::numeric_limits<float>::quiet_NaN();
        target.quiet_until = -1;
    }
    pending_.clear();
}

}  // namespace birdcore
