#include "pitch/spectrum.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>

#include "dsp/require.hpp"
#include "pitch/range.hpp"

namespace birdcore::pitch {
namespace {

/// A periodic Hann window of even length, which peaks at its middle sample.
std::vector<float> hann(std::size_t half_length) {
    std::vector<float> window(2 * std::min(half_length, RealFft::kMaxSize / 2));
    for (std::size_t i = 0; i < window.size(); ++i) {
        const double sine = std::sin(std::numbers::pi * i / window.size());
        window[i] = static_cast<float>(sine * sine);
    }
    return window;
}

double checked_rate(double rate_hz) {
    checked_range(rate_hz, {});
    return rate_hz;
}

}  // namespace

Spectrum::Spectrum(double rate_hz, double window_s, double top_hz, std::size_t padding)
    : window_(hann(to_samples(window_s / 2, rate_hz))),
      fft_(
          std::clamp(std::bit_ceil(padding * window_.size()), RealFft::kMinSize, RealFft::kMaxSize),
          window_),
      bin_hz_(rate_hz / fft_.size()),
      n_bins_(1 + static_cast<std::size_t>(std::min(top_hz, rate_hz / 2) / bin_hz_)),
      frame_(round_up(window_.size())),
      re_(round_up(n_bins_)),
      im_(round_up(n_bins_)) {}

std::span<const float> Spectrum::power(const float* centre) noexcept {
    const float* samples = centre - reach();
    // The mean is weighted as the window is, so that nothing is left at 0 Hz.
    const float mean =
        std::transform_reduce(window_.begin(), window_.end(), samples, 0.0F) / reach();
    std::transform(samples, samples + window_.size(), frame_.begin(),
                   [mean](float sample) { return sample - mean; });
    fft_.forward(frame_.data(), 0, n_bins_, re_.data(), im_.data());
    for (std::size_t bin = 0; bin < n_bins_; ++bin) {
        re_[bin] = re_[bin] * re_[bin] + im_[bin] * im_[bin];
    }
    return {re_.data(), n_bins_};
}

float Spectrum::centroid_hz(const float* centre) noexcept {
    const std::span<const float> bins = power(centre);
    double moment = 0, total = 0;
    for (std::size_t bin = 1; bin < bins.size(); ++bin) {
        moment += static_cast<double>(bin) * bins[bin];
        total += bins[bin];
    }
    return total > 0 ? static_cast<float>(bin_hz_ * moment / total) : kNoPitch;
}

std::vector<float> centroids_hz(std::span<const float> audio, double rate_hz,
                                std::span<const std::int64_t> centres, double window_s,
                                double top_hz) {
    require(window_s >= 0.001 && window_s <= 0.1, "window_s is ", window_s, "; use 0.001 to 0.1");
    require(top_hz > 0, "top_hz is ", top_hz, "; use a frequency above 0");
    Spectrum spectrum(checked_rate(rate_hz), window_s, top_hz);
    const auto reach = static_cast<std::int64_t>(spectrum.reach());
    std::vector<float> frame(2 * reach), centroids;
    for (const std::int64_t centre : centres) {
        const std::int64_t start =
            std::clamp<std::int64_t>(centre, -reach, std::ssize(audio) + reach) - reach;
        for (std::int64_t i = 0; i < 2 * reach; ++i) {
            const bool is_inside = start + i >= 0 && start + i < std::ssize(audio);
            frame[i] = is_inside ? finite_or_zero(audio[start + i]) : 0;
        }
        centroids.push_back(spectrum.centroid_hz(&frame[reach]));
    }
    return centroids;
}

// The paper leaves the spectrogram open. This one has 512 samples and a hop of 128 at 44.1 kHz.
Prominence::Prominence(double rate_hz) : spectrum_(rate_hz, 512 / 44100.0, rate_hz / 2) {}

Prominence::Peak Prominence::peak(const float* centre) noexcept {
    constexpr double kNoiseTopHz = 200;
    const std::span<const float> power = spectrum_.power(centre);
    const auto first_bin = 1 + static_cast<std::ptrdiff_t>(kNoiseTopHz / spectrum_.bin_hz());
    const auto strongest = std::max_element(power.begin() + first_bin, power.end());
    return {(strongest - power.begin()) * spectrum_.bin_hz(),
            *strongest > kSilentPower ? 10.0 * std::log10(*strongest)
                                      : -std::numeric_limits<double>::infinity()};
}

MeanPeakLevel::MeanPeakLevel(double rate_hz)
    : prominence_(checked_rate(rate_hz)),
      frames_({static_cast<double>(prominence_.hop_samples()), prominence_.reach(), kMaxPiece}) {}

void MeanPeakLevel::process(std::span<const float> block) noexcept {
    std::array<float, kMaxPiece> finite{};
    for (std::size_t at = 0; at < block.size(); at += kMaxPiece) {
        const auto piece = block.subspan(at, std::min(kMaxPiece, block.size() - at));
        std::transform(piece.begin(), piece.end(), finite.begin(), finite_or_zero);
        for (frames_.append({finite.data(), piece.size()}); frames_.ready(); frames_.advance()) {
            const double level_db = prominence_.peak(frames_.centre()).level_db;
            if (!std::isfinite(level_db)) continue;
            total_db_ += level_db;
            ++n_frames_;
        }
    }
}

double MeanPeakLevel::level_db() const noexcept {
    return n_frames_ > 0 ? total_db_ / n_frames_ : 0;
}

}  // namespace birdcore::pitch
