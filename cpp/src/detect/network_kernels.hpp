#pragma once

#include <birdcore/detect/config.hpp>
#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore {

/// Units whose weights are interleaved, so that each load of the input serves all of them.
inline constexpr std::size_t kUnitsPerGroup = 4;

/// One layer as the kernels read it, padded with zeros.
struct PackedLayer {
    std::size_t n_inputs;  ///< a multiple of 16
    std::size_t n_units;   ///< a multiple of kUnitsPerGroup
    std::size_t width;     ///< n_units rounded up to 16: the length of each row below
    NetworkLayer::Activation activation;
    AlignedVector<float> weights;  ///< [group][n_inputs / 16][unit in group][16]
    AlignedVector<float> biases;
    AlignedVector<float> products;  ///< [frame][width], scratch
    AlignedVector<float> outputs;   ///< [frame][width]
};

struct NetworkKernels {
    /// outputs[f] = activation(scales[f] * weights . x + biases), with x at inputs + f * stride.
    /// Each frame's result has the same bits however many frames are done together.
    void (*forward)(PackedLayer& layer, const float* inputs, std::size_t stride,
                    const float* scales, std::size_t n_frames);
};

BIRDCORE_DECLARE_KERNELS(NetworkKernels, network_kernels)

}  // namespace birdcore
