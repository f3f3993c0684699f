#pragma once

#include <birdcore/onset/onset_detector.hpp>
#include <span>
#include <vector>

#include "onset/onset_kernels.hpp"

namespace birdcore {

/// The equivalent rectangular bandwidth of the human auditory filter (Glasberg and Moore).
constexpr double erb_hz(double centre_hz) { return 24.7 * (0.00437 * centre_hz + 1); }

/// From `low_hz` to `high_hz`, evenly spaced in ERB rate.
std::vector<double> band_centres_hz(const OnsetConfig& config);

/// Fourth-order gammatone filters with unit gain at their centres. Delays are not compensated.
class GammatoneBank {
public:
    GammatoneBank(std::span<const double> centres_hz, double rate_hz);

    /// `output` is [samples.size()][rows().n_padded].
    void process(std::span<const float> samples, float* output) noexcept;
    void reset() noexcept;
    GammatoneRows rows() noexcept;

private:
    const OnsetKernels* kernels_ = &select_onset_kernels();
    std::size_t n_bands_;
    AlignedVector<float> pole_re_, pole_im_, gain_, state_;
};

}  // namespace birdcore
