#pragma once

#include <birdcore/detect/config.hpp>
#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore {

/// Units whose weights are interleaved, so that each load of the input serves all of them.
inline constexpr std::size_t kUnitsPerGroup = 4;

/// The most frames that are scored together.
inline constexpr std::size_t kMaxBatchFrames = 24;

/// Frames that share one pass over the weights when they arrive one by one.
inline constexpr std::size_t kFramesAhead = 3;

/// One layer as the kernels read it, padded with zeros.
struct PackedLayer {
    std::size_t n_inputs;  ///< a multiple of 16
    std::size_t n_units;   ///< a multiple of kUnitsPerGroup
    std::size_t width;     ///< n_units rounded up to 16
    NetworkLayer::Activation activation;
    AlignedVector<float> weights;   ///< [group][16 / n_lanes][n_inputs / 16][unit in group][lane]
    AlignedVector<float> biases;    ///< [width]
    AlignedVector<float> begun;     ///< [group][kFramesAhead][unit in group][16], unfinished sums
    AlignedVector<float> products;  ///< [frame][width]
    AlignedVector<float> outputs;   ///< [frame][width]
};

/// Frame f's input is at inputs + f * stride. Its products have the same bits whichever way they
/// are computed, because every way adds the terms in the same order.
struct NetworkKernels {
    std::size_t n_lanes;
    /// The products of whole frames.
    void (*multiply)(PackedLayer& layer, const float* inputs, std::size_t stride,
                     std::size_t n_frames);
    /// Begins the sums of kFramesAhead frames, over their first n_early inputs.
    void (*begin)(PackedLayer& layer, const float* inputs, std::size_t stride, std::size_t n_early);
    /// Finishes one of those sums, from that frame's input, into a row of the products.
    void (*finish)(PackedLayer& layer, std::size_t which, const float* input, std::size_t n_early,
                   std::size_t row);
    /// outputs[f] = activation(scales[f] * products[f] + biases)
    void (*activate)(PackedLayer& layer, const float* scales, std::size_t n_frames);
};

BIRDCORE_DECLARE_KERNELS(NetworkKernels, network_kernels)

}  // namespace birdcore
