#include "rig/playback/pitch_shifter.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

constexpr double kFadeS = 0.0015, kComparedS = 0.004;

double sinc(double x) {
    return x == 0 ? 1 : std::sin(std::numbers::pi * x) / (std::numbers::pi * x);
}

}  // namespace

PitchShifter::PitchShifter(double shift_cents, std::size_t delay_samples, double rate_hz)
    : drift_(1 - std::exp2(shift_cents / 1200)),
      delay_samples_(delay_samples),
      n_fade_(std::llround(kFadeS * rate_hz)),
      n_compared_(std::llround(kComparedS * rate_hz)),
      size_(delay_samples + std::llround(kMostAddedS * rate_hz) + n_compared_ + kTaps),
      least_lag_((kTaps / 2.0) + 1 + (std::abs(drift_) * static_cast<double>(n_fade_))),
      most_lag_((kMostAddedS * rate_hz) - 1 - (std::abs(drift_) * static_cast<double>(n_fade_))),
      filters_(kPhases + 1),
      past_(2 * size_) {
    require(std::abs(shift_cents) <= 400 && (shift_cents == 0 || rate_hz >= 8000),
            "shift_cents is ", shift_cents,
            "; it must be within 400, at a rate of 8000 Hz or more");
    // Jumps that span an octave hold a multiple of every shorter period.
    const auto longest_jump = static_cast<std::size_t>(std::max(most_lag_ - least_lag_ - 1, 0.0));
    shortest_jump_ = longest_jump / 2;
    likeness_.resize(longest_jump - shortest_jump_ + 1);

    const double cutoff = std::min(1.0, 1 / (1 - drift_));  // so that nothing folds over
    for (std::size_t phase = 0; phase <= kPhases; ++phase) {
        for (std::size_t tap = 0; tap < kTaps; ++tap) {
            const double x =
                static_cast<double>(tap) - (kTaps / 2.0) + (static_cast<double>(phase) / kPhases);
            const double hann = 0.5 + (0.5 * std::cos(2 * std::numbers::pi * x / kTaps));
            filters_[phase][tap] = static_cast<float>(cutoff * sinc(cutoff * x) * hann);
        }
    }
    reset();
}

void PitchShifter::reset() noexcept {
    std::ranges::fill(past_, 0.0F);
    lag_ = (least_lag_ + most_lag_) / 2;
    n_to_fade_ = 0;
}

float PitchShifter::read(double lag) const noexcept {
    const auto whole = static_cast<std::size_t>(lag);
    const auto& filter = filters_[std::lround((lag - static_cast<double>(whole)) * kPhases)];
    const float* around = ending(delay_samples_ + whole + 1 - (kTaps / 2), kTaps);
    return std::inner_product(filter.begin(), filter.end(), around, 0.0F);
}

double PitchShifter::best_jump() noexcept {
    const std::size_t here = delay_samples_ + static_cast<std::size_t>(lag_);
    const float* own = ending(here, n_compared_);
    for (std::size_t i = 0; i < likeness_.size(); ++i) {
        const std::size_t jump = shortest_jump_ + i;
        const float* other = ending(drift_ < 0 ? here + jump : here - jump, n_compared_);
        const float product = std::transform_reduce(own, own + n_compared_, other, 0.0F);
        const float energy = std::transform_reduce(other, other + n_compared_, other, 1e-20F);
        likeness_[i] = product / std::sqrt(energy);
    }
    const auto best = std::max_element(likeness_.begin() + 1, likeness_.end() - 1);
    const double bend = best[-1] - (2 * best[0]) + best[1];
    const double between = bend < 0 ? std::clamp((best[-1] - best[1]) / (2 * bend), -1.0, 1.0) : 0;
    return static_cast<double>(shortest_jump_ + (best - likeness_.begin())) + between;
}

float PitchShifter::operator()(float sample) noexcept {
    newest_ = newest_ + 1 == size_ ? 0 : newest_ + 1;
    past_[newest_] = past_[newest_ + size_] = sample;
    if (drift_ == 0) return *ending(delay_samples_, 1);

    lag_ += drift_;
    if (drift_ < 0 ? lag_ < least_lag_ : lag_ > most_lag_) {
        fading_lag_ = lag_;
        n_to_fade_ = n_fade_;
        lag_ -= std::copysign(best_jump(), drift_);
    }
    if (n_to_fade_ == 0) return read(lag_);
    const float old_share = static_cast<float>(n_to_fade_--) / static_cast<float>(n_fade_);
    const float mixed = std::lerp(read(lag_), read(fading_lag_), old_share);
    fading_lag_ += drift_;
    return mixed;
}

}  // namespace birdcore
