#pragma once

#include <birdcore/detect/config.hpp>
#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore {

/// What normalisation needs to know about one frame, or about several in a row.
struct Moments {
    float mean;
    float spread;     ///< the sum of squared deviations from the mean
    float magnitude;  ///< the sum of the magnitudes before scaling; 0 in digital silence
};

struct SpectrogramKernels {
    /// Writes the scaled magnitudes to `row`, which has room for round_up(n_bins).
    Moments (*scale)(const float* re, const float* im, std::size_t n_bins,
                     SpectrogramConfig::Scaling scaling, float floor, float* row);
    /// Pools the moments of consecutive frames. The arrays are read up to round_up(n_frames).
    Moments (*pool)(const float* means, const float* spreads, const float* magnitudes,
                    std::size_t n_frames, std::size_t n_bins);
};

BIRDCORE_DECLARE_KERNELS(SpectrogramKernels, spectrogram_kernels)

}  // namespace birdcore
