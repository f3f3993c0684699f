// The harmonic product spectrum (Schroeder 1968), which Pearre et al. 2017 suggest for feedback.
#include <algorithm>
#include <cmath>
#include <vector>

#include "pitch/frames.hpp"
#include "pitch/method.hpp"
#include "pitch/spectrum.hpp"

namespace birdcore::pitch {
namespace {

constexpr std::size_t kHarmonics = 10;
constexpr std::size_t kPadding = 4;  // so that whole multiples of a bin stay on the harmonics
// Power is floored 30 dB below the peak. One missing harmonic then cannot zero a product, and
// noise cannot decide between a whistle and its subharmonics.
constexpr float kFloor = 1e-3F;
constexpr float kVoicedBelow = 0.3F;

class Hps final : public Method {
public:
    explicit Hps(const MethodSettings& settings)
        : spectrum_(settings.rate_hz, settings.window_s,
                    std::max(12000.0, 1.1 * settings.range.max_hz), kPadding),
          first_bin_(
              std::max<std::size_t>(1, std::lround(settings.range.min_hz / spectrum_.bin_hz()))),
          last_bin_(std::max<std::size_t>(first_bin_,
                                          std::lround(settings.range.max_hz / spectrum_.bin_hz()))),
          products_(last_bin_ + 1),
          frames_({static_cast<double>(settings.hop_samples), spectrum_.reach(), kMaxPiece}) {}

    void process(std::span<const float> piece, Callback<PitchEstimate> report) noexcept override {
        for (frames_.append(piece); frames_.ready(); frames_.advance()) {
            report(estimate(spectrum_.power(frames_.centre())));
        }
    }
    void reset() noexcept override { frames_.reset(); }
    std::size_t latency_samples() const noexcept override { return spectrum_.reach(); }

private:
    PitchEstimate estimate(std::span<const float> power) noexcept {
        const float peak = *std::max_element(power.begin() + first_bin_, power.end());
        if (peak < kSilentPower) return kUnvoiced;
        const float f0_bins = refined(power, best_bin(power, peak));
        const float aperiodicity = share_between_harmonics(power, f0_bins);
        if (aperiodicity >= kVoicedBelow) return {kNoPitch, aperiodicity};
        return {static_cast<float>(f0_bins * spectrum_.bin_hz()), aperiodicity};
    }

    std::size_t best_bin(std::span<const float> power, float peak) noexcept {
        // A pure tone gives the same product at each subharmonic; the first factor breaks the tie.
        for (std::size_t bin = first_bin_; bin <= last_bin_; ++bin) products_[bin] = bin;
        const float scale = 1 / (kFloor * peak);
        for (std::size_t harmonic = 1; harmonic <= kHarmonics; ++harmonic) {
            const std::size_t last = std::min(last_bin_, (power.size() - 1) / harmonic);
            for (std::size_t bin = first_bin_; bin <= last; ++bin) {
                products_[bin] *= std::max(1.0F, power[bin * harmonic] * scale);
            }
        }
        return std::max_element(products_.begin(), products_.end()) - products_.begin();
    }

    /// The fundamental, in bins, that the interpolated peak of the strongest harmonic implies.
    static float refined(std::span<const float> power, std::size_t f0_bin) noexcept {
        std::size_t harmonic = 1;
        for (std::size_t k = 2; k <= kHarmonics && k * f0_bin < power.size(); ++k) {
            if (power[k * f0_bin] > power[harmonic * f0_bin]) harmonic = k;
        }
        std::size_t bin = harmonic * f0_bin;
        while (bin + 1 < power.size() && power[bin + 1] > power[bin]) ++bin;
        while (bin > 0 && power[bin - 1] > power[bin]) --bin;
        if (bin == 0 || bin + 1 == power.size()) return f0_bin;
        const float offset =
            vertex_offset(std::log(power[bin - 1]), std::log(power[bin]), std::log(power[bin + 1]));
        return (bin + offset) / harmonic;
    }

    /// Twice the share of the power that lies over a quarter of f0 from every harmonic: 1 in noise.
    float share_between_harmonics(std::span<const float> power, float f0_bins) const noexcept {
        float between = 0, total = 0;
        const float harmonics_per_bin = 1 / f0_bins;
        for (std::size_t bin = first_bin_ * 3 / 4; bin < power.size(); ++bin) {
            const float harmonic = bin * harmonics_per_bin;
            const auto nearest = std::max(1.0F, std::rint(harmonic));
            between += std::abs(harmonic - nearest) > 0.25F ? power[bin] : 0;
            total += power[bin];
        }
        return std::min(1.0F, 2 * between / total);
    }

    Spectrum spectrum_;
    std::size_t first_bin_, last_bin_;
    std::vector<float> products_;
    Frames frames_;
};

}  // namespace

std::unique_ptr<Method> make_hps(const MethodSettings& settings) {
    return std::make_unique<Hps>(settings);
}

}  // namespace birdcore::pitch
