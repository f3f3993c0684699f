#pragma once

#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore {

/// The tables and scratch space of a RealFft, which computes a complex transform of half its size.
struct FftPlan {
    std::size_t n_complex;
    const float* window;    ///< [2 * n_complex]
    const float* twiddles;  ///< [stride 1, 2, 4, 8][re, im][n_complex / 2]
    const float* split_re;  ///< exp(-i pi k / n_complex), padded
    const float* split_im;
    float* work;  ///< four rows of n_complex + kMaxLanes, with kMaxLanes more before the first
};

struct FftKernels {
    /// Writes bins [first_bin, first_bin + round_up(n_bins)); those past n_bins are meaningless.
    void (*forward)(const FftPlan& plan, const float* samples, std::size_t first_bin,
                    std::size_t n_bins, float* re, float* im);
};

BIRDCORE_DECLARE_KERNELS(FftKernels, fft_kernels)

}  // namespace birdcore
