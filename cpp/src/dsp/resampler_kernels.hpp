#pragma once

#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore {

struct ResamplerKernels {
    /// Filters n_taps samples (a multiple of 16) with the taps `fraction` of the way from the
    /// row at `taps` to the row after it.
    float (*filter)(const float* samples, const float* taps, std::size_t n_taps, float fraction);
};

BIRDCORE_DECLARE_KERNELS(ResamplerKernels, resampler_kernels)

}  // namespace birdcore
