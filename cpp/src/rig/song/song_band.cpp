#include "rig/song/song_band.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

namespace birdcore {
namespace {

constexpr double kLowHz = 1000, kHighHz = 8000;
constexpr int kStepsPerBlock = 8, kBlocksPerPart = 45;
constexpr double kDigitalSilence = 1e-16;  // -160 dB: below the rounding of 24-bit audio
constexpr float kLoudest = 1e10F;          // beyond any scaling of real audio

std::array<Biquad, 3> band_filters(double rate_hz) {
    const double low_hz = std::min(kLowHz, 0.1 * rate_hz);
    // Fourth-order Butterworth below, for most of a room's noise is rumble.
    return {Biquad::highpass(low_hz, rate_hz, 0.5412), Biquad::highpass(low_hz, rate_hz, 1.3066),
            Biquad::lowpass(std::min(kHighHz, 0.45 * rate_hz), rate_hz)};
}

}  // namespace

SongBand::SongBand(double rate_hz, std::size_t history_samples)
    : step_samples_(std::max<std::int64_t>(1, std::llround(kStepS * rate_hz))),
      filters_(band_filters(rate_hz)),
      steps_(std::bit_ceil(2 + (history_samples / step_samples_))) {
    quietest_.fill(kUnknown);
}

void SongBand::process(std::span<const float> piece, Callback<const Step&> on_step) noexcept {
    while (!piece.empty()) {
        const auto n_left = static_cast<std::size_t>(step_samples_ - (n_samples_ % step_samples_));
        const std::size_t n = std::min(n_left, piece.size());
        add(piece.first(n));
        piece = piece.subspan(n);
        if (n == n_left) on_step(end_step());
    }
}

void SongBand::add(std::span<const float> part) noexcept {
    // Copies, which the compiler can keep in registers.
    auto [first, second, third] = filters_;
    Sums sums = sums_[0];
    double last = last_, last_difference = last_difference_;
    for (const float raw : part) {
        const double value = third(second(first(std::abs(raw) < kLoudest ? raw : 0.0F)));
        const double difference = value - last, curvature = difference - last_difference;
        sums[0] += value * value;
        sums[1] += difference * difference;
        sums[2] += curvature * curvature;
        last = value;
        last_difference = difference;
    }
    filters_ = {first, second, third};
    sums_[0] = sums;
    last_ = last;
    last_difference_ = last_difference;
    n_samples_ += std::ssize(part);
}

const SongBand::Step& SongBand::end_step() noexcept {
    const auto n = static_cast<double>(step_samples_);
    follow_room(sums_[0][0] / n);
    Step& step = steps_[static_cast<std::size_t>(n_steps_by(n_samples_) - 1) & (steps_.size() - 1)];
    step = {.end_sample = n_samples_, .room_power = room_power_};
    for (std::size_t k = 0; k < step.powers.size(); ++k) {
        step.powers[k] = (sums_[0][k] + sums_[1][k] + sums_[2][k]) / (3 * n);
    }
    sums_ = {Sums{}, sums_[0], sums_[1]};
    return step;
}

void SongBand::follow_room(double power) noexcept {
    block_power_ += power > kDigitalSilence ? power / kStepsPerBlock : kUnknown;
    if (++n_in_block_ < kStepsPerBlock) return;
    quietest_[0] = std::min(quietest_[0], block_power_);
    room_power_ = std::ranges::min(quietest_);
    block_power_ = 0;
    n_in_block_ = 0;
    if (++n_in_part_ < kBlocksPerPart) return;
    std::shift_right(quietest_.begin(), quietest_.end(), 1);
    quietest_[0] = kUnknown;
    n_in_part_ = 0;
}

void SongBand::reset() noexcept {
    for (Biquad& filter : filters_) filter.reset();
    last_ = last_difference_ = 0;
    sums_ = {};
    block_power_ = room_power_ = kUnknown;
    quietest_.fill(kUnknown);
    for (Step& step : steps_) step.powers = {};
}

}  // namespace birdcore
