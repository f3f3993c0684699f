#pragma once

#include <birdcore/detect/config.hpp>
#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore {

/// One layer of a convolutional network, with its state. Padding is zero.
///
/// Each frame is multiplied by all the taps as it arrives, and the products wait in a ring for the
/// frames whose sums they belong to. No input has to be kept.
struct ConvolutionState {
    std::size_t n_inputs, n_taps, dilation;
    std::size_t width;      ///< the units, rounded up to a multiple of 16
    std::size_t ring_mask;  ///< the ring has ring_mask + 1 rows
    NetworkLayer::Activation activation;
    bool is_residual;
    AlignedVector<float> weights;  ///< [input][tap][width], oldest tap first
    AlignedVector<float> biases;   ///< [width]
    AlignedVector<float> ring;     ///< [frame & ring_mask][width]: the sums
    AlignedVector<float> values;   ///< [frame of the batch][width]: the sums after activation
};

/// A sum has the same bits however it is computed: its terms are added by tap, then by input.
struct ConvolutionKernels {
    /// Takes consecutive spectrogram frames through all the layers. `first_frame` counts those of
    /// earlier calls.
    void (*forward)(ConvolutionState* layers, std::size_t n_layers, const float* frames,
                    std::size_t first_frame, std::size_t n_frames);
};

BIRDCORE_DECLARE_KERNELS(ConvolutionKernels, convolution_kernels)

}  // namespace birdcore
