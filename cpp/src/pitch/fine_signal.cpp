#include "pitch/fine_signal.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace birdcore::pitch {
namespace {

constexpr double kSamplesPerPeriod = 7.5;
constexpr double kHighpassPerMinHz = 0.88;
constexpr double kHarmonicsTopHz = 11000;  // harmonics help up to here, whatever the range

/// A Hamming-windowed sinc at `t` samples from its centre; `cutoff` is in cycles per sample.
float lowpass_tap(double t, double cutoff, double half_length) {
    constexpr double kPi = std::numbers::pi;
    const double sinc = t == 0 ? 2 * cutoff : std::sin(2 * kPi * cutoff * t) / (kPi * t);
    return static_cast<float>(sinc * (0.54 + 0.46 * std::cos(kPi * t / half_length)));
}

/// Near the Nyquist frequency the band lies close to its mirror image, and needs a sharper filter.
std::size_t lowpass_half_length(double top_hz, double rate_hz) {
    return to_samples((top_hz > 0.35 * rate_hz ? 4.5 : 2.5) / top_hz, rate_hz);
}

/// Fourth-order Butterworth.
std::array<Biquad, 2> rumble_filter(double cutoff_hz, double rate_hz) {
    return {Biquad::highpass(cutoff_hz, rate_hz, 0.5412),
            Biquad::highpass(cutoff_hz, rate_hz, 1.3066)};
}

}  // namespace

FineSignal::FineSignal(double input_rate_hz, Range range)
    : kernels_(&select_pitch_kernels()),
      range_(range),
      top_hz_(std::max(range.max_hz, std::min(kHarmonicsTopHz, 0.42 * input_rate_hz))),
      up_(static_cast<std::size_t>(std::ceil(kSamplesPerPeriod * top_hz_ / input_rate_hz))),
      down_(static_cast<std::size_t>(std::max(1.0, input_rate_hz / (kSamplesPerPeriod * top_hz_)))),
      rate_hz_(input_rate_hz * up_ / down_),
      half_length_(lowpass_half_length(top_hz_, input_rate_hz)),
      highpass_(rumble_filter(kHighpassPerMinHz * range.min_hz, input_rate_hz)),
      input_(2 * half_length_, kMaxPiece),
      phase_(kMaxPiece),
      output_(kMaxPiece * up_) {
    const double cutoff = std::min(0.5, 1.15 * top_hz_ / input_rate_hz);
    const auto half_length = static_cast<double>(half_length_);
    for (std::size_t phase = 0; phase < up_; ++phase) {
        for (std::size_t age = 2 * half_length_; age-- > 0;) {
            const double t = age + static_cast<double>(phase) / up_ - half_length;
            taps_.push_back(lowpass_tap(t, cutoff, half_length));
        }
    }
}

void FineSignal::remove_rumble(std::span<const float> piece) noexcept {
    float* filtered = input_.extend(piece.size());
    auto [first, second] = highpass_;  // copies, which stay in registers
    for (const float sample : piece) {
        *filtered++ = static_cast<float>(second(first(finite_or_zero(sample))));
    }
    highpass_ = {first, second};
}

std::span<const float> FineSignal::process(std::span<const float> piece) noexcept {
    if (piece.empty()) return {};
    remove_rumble(piece);
    const std::size_t n = piece.size(), n_taps = 2 * half_length_;
    for (std::size_t phase = 0; phase < up_; ++phase) {
        kernels_->filter(input_.end() - n + 1 - n_taps, n, &taps_[phase * n_taps], n_taps,
                         phase_.data());
        for (std::size_t i = 0; i < n; ++i) output_[i * up_ + phase] = phase_[i];
    }
    if (down_ == 1) return {output_.data(), n * up_};
    std::size_t n_kept = 0;
    for (; n_to_skip_ < n; n_to_skip_ += down_) output_[n_kept++] = output_[n_to_skip_];
    n_to_skip_ -= n;
    return {output_.data(), n_kept};
}

void FineSignal::reset() noexcept {
    for (Biquad& section : highpass_) section.reset();
    input_.reset();
    n_to_skip_ = 0;
}

std::vector<Lag> FineSignal::lags(double cost_per_octave) const {
    // Only short periods need every lag. A long one belongs to a sound whose power lies well
    // below top_hz, so that its dips are wide.
    constexpr int kLastDenseLag = 24;
    const double longest = lag_limits().max_samples;
    std::vector<Lag> lags;
    for (int lag = 1; lag <= longest + 4; lag += lag < kLastDenseLag ? 1 : 2) {
        const double octaves = std::log2(lag * top_hz_ / rate_hz_);
        lags.push_back({lag, static_cast<float>(cost_per_octave * std::max(0.0, octaves))});
    }
    return lags;
}

LagLimits FineSignal::lag_limits() const noexcept {
    constexpr double kSlack = 1.005;  // keeps a tone that lies exactly on a limit
    return {static_cast<float>(rate_hz_ / range_.max_hz / kSlack),
            static_cast<float>(rate_hz_ / range_.min_hz * kSlack)};
}

}  // namespace birdcore::pitch
