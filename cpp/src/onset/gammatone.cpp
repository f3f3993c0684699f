#include "onset/gammatone.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

#include "dsp/denormals.hpp"

namespace birdcore {

std::vector<double> band_centres_hz(const OnsetConfig& config) {
    // Even steps in ERB rate are equal ratios of the bandwidth, which is linear in frequency.
    const double low = erb_hz(config.low_hz), high = erb_hz(config.high_hz);
    std::vector<double> centres_hz(config.n_bands, config.low_hz);
    for (int band = 1; band < config.n_bands; ++band) {
        const double erb = low * std::pow(high / low, band / (config.n_bands - 1.0));
        centres_hz[band] = (erb - erb_hz(0)) / (erb_hz(1) - erb_hz(0));
    }
    if (config.n_bands > 1) centres_hz.back() = config.high_hz;
    return centres_hz;
}

GammatoneBank::GammatoneBank(std::span<const double> centres_hz, double rate_hz)
    : n_bands_(centres_hz.size()),
      pole_re_(round_up(n_bands_)),
      pole_im_(pole_re_.size()),
      gain_(pole_re_.size()),
      state_(8 * pole_re_.size()) {
    const double radians_per_hz = 2 * std::numbers::pi / rate_hz;
    for (std::size_t band = 0; band < n_bands_; ++band) {
        const double angle = radians_per_hz * centres_hz[band];
        const double radius = std::exp(-radians_per_hz * 1.019 * erb_hz(centres_hz[band]));
        pole_re_[band] = static_cast<float>(radius * std::cos(angle));
        pole_im_[band] = static_cast<float>(radius * std::sin(angle));
        // A real tone is two complex ones. The second matters only near the Nyquist frequency.
        const std::complex<double> image = 1.0 - std::polar(radius, -2 * angle);
        const std::complex<double> response =
            std::pow(1 - radius, -4) + 1.0 / (image * image * image * image);
        gain_[band] = static_cast<float>(2 / std::abs(response));
    }
}

void GammatoneBank::process(std::span<const float> samples, float* output) noexcept {
    const FlushDenormals flush;
    constexpr std::size_t kRunSamples = 64;  // keeps the rows being written in the first cache
    for (std::size_t i = 0; i < samples.size(); i += kRunSamples) {
        kernels_->filter(rows(), &samples[i], std::min(kRunSamples, samples.size() - i),
                         output + i * gain_.size());
    }
}

void GammatoneBank::reset() noexcept { std::ranges::fill(state_, 0); }

GammatoneRows GammatoneBank::rows() noexcept {
    return {n_bands_, gain_.size(), pole_re_.data(), pole_im_.data(), gain_.data(), state_.data()};
}

}  // namespace birdcore
