#pragma once

#include <birdcore/detect/config.hpp>
#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore {

/// Units whose weights are interleaved, so that each load of the input serves all of them.
inline constexpr std::size_t kUnitsPerGroup = 4;

/// The most frames that are scored together.
inline constexpr std::size_t kMaxBatchFrames = 24;

/// One layer as the kernels read it, padded with zeros.
struct PackedLayer {
    std::size_t n_inputs;  ///< a multiple of 16
    std::size_t n_units;   ///< a multiple of kUnitsPerGroup
    std::size_t width;     ///< n_units rounded up to 16
    NetworkLayer::Activation activation;
    AlignedVector<float> weights;   ///< [group][16 / n_lanes][n_inputs / 16][unit in group][lane]
    AlignedVector<float> biases;    ///< [width]
    AlignedVector<float> products;  ///< [frame][width]
    AlignedVector<float> outputs;   ///< [frame][width]

    // What `stream` keeps from one frame to the next. `multiply` discards it.
    AlignedVector<float> begun;  ///< [group][2 * n_tile_frames][unit in group][16], unfinished sums
    std::size_t n_streamed = 0;
};

/// Frame f's input is at inputs + f * stride. Its products have the same bits whichever way they
/// are computed, because every way adds the terms in the same order.
struct NetworkKernels {
    std::size_t n_lanes;
    std::size_t n_tile_frames;  ///< frames that share one reading of the weights
    /// The products of whole frames.
    void (*multiply)(PackedLayer& layer, const float* inputs, std::size_t stride,
                     std::size_t n_frames);
    /// The products of one frame, into the given row. Each call's input is the last one's, moved on
    /// by `stride`; n_tile_frames - 1 strides are less than n_inputs.
    void (*stream)(PackedLayer& layer, const float* input, std::size_t stride, std::size_t row);
    /// outputs[f] = activation(scales[f] * products[f] + biases)
    void (*activate)(PackedLayer& layer, const float* scales, std::size_t n_frames);
};

BIRDCORE_DECLARE_KERNELS(NetworkKernels, network_kernels)

}  // namespace birdcore
