#include "detect/convolution_kernels.hpp"

#include <bit>

#include "dsp/simd_begin.hpp"
// After simd_begin.hpp, which this needs.
#include "detect/activation.hpp"

namespace birdcore::BIRDCORE_LEVEL {
namespace {

// The registers hold 12 sums, or 24, beside the weights and an input.
#if defined(BIRDCORE_SIMD_AVX512)
constexpr std::size_t kMostBlocks = 8, kTileFrames = 12;
#elif defined(BIRDCORE_SIMD_BASELINE)
constexpr std::size_t kMostBlocks = 2, kTileFrames = 2;
#else
constexpr std::size_t kMostBlocks = 6, kTileFrames = 6;
#endif

/// Inputs [frame][stride] of one layer.
struct Inputs {
    const float* values;
    std::size_t stride;
};

/// The sums of one frame, which may lie ahead.
BIRDCORE_INLINE float* due_at(ConvolutionState& layer, std::size_t frame) {
    return layer.ring.data() + (frame & layer.ring_mask) * layer.width;
}

/// The sums to which a tap adds this frame's products.
BIRDCORE_INLINE float* sums_of(ConvolutionState& layer, std::size_t frame, std::size_t tap) {
    return due_at(layer, frame + (layer.n_taps - 1 - tap) * layer.dilation);
}

/// One tap and 16 units, for kFrames frames that share one reading of the weights.
template <std::size_t kFrames>
BIRDCORE_INLINE void add_tile(ConvolutionState& layer, Inputs inputs, std::size_t frame,
                              std::size_t tap, std::size_t unit) {
    Vec partial[kFrames * kParts];
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kFrames * kParts; ++k) {
        const float* begun =
            tap == 0 ? layer.biases.data() : sums_of(layer, frame + k / kParts, tap);
        partial[k] = load(begun + unit + k % kParts * kLanes);
    }
    const std::size_t row = layer.n_taps * layer.width;
    const float* weights = layer.weights.data() + tap * layer.width + unit;
    for (std::size_t i = 0; i < layer.n_inputs; ++i, weights += row) {
        Vec w[kParts];
#pragma GCC unroll 4
        for (std::size_t p = 0; p < kParts; ++p) w[p] = in_register(load(weights + p * kLanes));
#pragma GCC unroll 12
        for (std::size_t f = 0; f < kFrames; ++f) {
            const Vec x = splat(inputs.values[f * inputs.stride + i]);
#pragma GCC unroll 4
            for (std::size_t p = 0; p < kParts; ++p) {
                partial[f * kParts + p] = fma_exact(w[p], x, partial[f * kParts + p]);
            }
        }
    }
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kFrames * kParts; ++k) {
        store(sums_of(layer, frame + k / kParts, tap) + unit + k % kParts * kLanes, partial[k]);
    }
}

void add_frames(ConvolutionState& layer, Inputs inputs, std::size_t frame) {
    for (std::size_t tap = 0; tap < layer.n_taps; ++tap) {
        for (std::size_t unit = 0; unit < layer.width; unit += 16) {
            add_tile<kTileFrames>(layer, inputs, frame, tap, unit);
        }
    }
}

/// Bit i is set if x[i] is not zero, for up to 64 inputs. They are read up to round_up(n).
BIRDCORE_INLINE std::uint64_t nonzero_bits(const float* x, std::size_t n) {
    std::uint64_t bits = 0;
    for (std::size_t i = 0; i < n; i += kLanes) {
        bits |= std::uint64_t{lane_bits(load(x + i) != Vec{})} << i;
    }
    return n < 64 ? bits & ((std::uint64_t{1} << n) - 1) : bits;
}

/// Where a block of 16 sums is read, and where it is written.
struct Block {
    const float* begun;
    float* sums;
};

/// The weights of some blocks: [input][stride].
struct Weights {
    const float* values;
    std::size_t n_inputs, stride;
};

/// One frame alone is limited by reading the weights. About half of a layer's inputs are zeros of
/// the ReLU before it, and their weights are not read.
template <std::size_t kBlocks>
BIRDCORE_INLINE void add_blocks(Weights weights, const float* x, const Block* blocks,
                                std::size_t n_blocks) {
    if constexpr (kBlocks > 1) {
        if (n_blocks < kBlocks) return add_blocks<kBlocks - 1>(weights, x, blocks, n_blocks);
    }
    constexpr std::size_t kSums = kBlocks * kParts;
    Vec partial[kSums];
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kSums; ++k) {
        partial[k] = load(blocks[k / kParts].begun + k % kParts * kLanes);
    }
    for (std::size_t first = 0; first < weights.n_inputs; first += 64) {
        const std::size_t n = std::min<std::size_t>(64, weights.n_inputs - first);
        for (std::uint64_t bits = nonzero_bits(x + first, n); bits != 0; bits &= bits - 1) {
            const std::size_t i = first + std::countr_zero(bits);
            const Vec input = splat(x[i]);
            const float* w = weights.values + i * weights.stride;
#pragma GCC unroll 24
            for (std::size_t k = 0; k < kSums; ++k) {
                partial[k] = fma_exact(load(w + k * kLanes), input, partial[k]);
            }
        }
    }
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kSums; ++k) {
        store(blocks[k / kParts].sums + k % kParts * kLanes, partial[k]);
    }
}

/// Completes a frame's sums, and activates them into a row of `values`.
BIRDCORE_INLINE void finish(ConvolutionState& layer, std::size_t width, std::size_t frame,
                            std::size_t row) {
    const NetworkLayer::Activation activation = layer.activation;
    float* const sums = due_at(layer, frame);
    const float* const shortcut = layer.is_residual ? due_at((&layer)[-1], frame) : nullptr;
    float* const values = layer.values.data() + row * width;
#pragma GCC unroll 4
    for (std::size_t unit = 0; unit < width; unit += kLanes) {
        Vec sum = load(sums + unit);
        if (shortcut != nullptr) store(sums + unit, sum += load(shortcut + unit));
        store(values + unit, apply(activation, sum));
    }
}

/// One frame. The width and the taps are the layer's own, given so that they can be constants.
BIRDCORE_INLINE void add_frame(ConvolutionState& layer, std::size_t width, std::size_t n_taps,
                               const float* x, std::size_t frame, std::size_t row) {
    const std::size_t n_all = n_taps * width / 16;
    // The passes are about equally long, for a short one would wait on its own sums.
    const std::size_t n_passes = (n_all + kMostBlocks - 1) / kMostBlocks;
    const std::size_t n_each = (n_all + n_passes - 1) / n_passes;
    std::size_t tap = 0, unit = 0;
#pragma GCC unroll 2
    for (std::size_t first = 0; first < n_all; first += n_each) {
        const std::size_t n_blocks = std::min(n_each, n_all - first);
        Block blocks[kMostBlocks]{};
#pragma GCC unroll 8
        for (std::size_t b = 0; b < n_blocks; ++b) {
            float* const sums = due_at(layer, frame + (n_taps - 1 - tap) * layer.dilation) + unit;
            blocks[b] = {tap == 0 ? layer.biases.data() + unit : sums, sums};
            unit += 16;
            if (unit == width) unit = 0, ++tap;
        }
        const Weights weights{layer.weights.data() + 16 * first, layer.n_inputs, 16 * n_all};
        add_blocks<kMostBlocks>(weights, x, blocks, n_blocks);
    }
    finish(layer, width, frame, row);
}

/// The default recipe's shapes get code without loops over their units.
BIRDCORE_INLINE void add_frame(ConvolutionState& layer, const float* x, std::size_t frame,
                               std::size_t row) {
    if (layer.width == 32 && layer.n_taps == 2) return add_frame(layer, 32, 2, x, frame, row);
    if (layer.width == 32 && layer.n_taps == 4) return add_frame(layer, 32, 4, x, frame, row);
    if (layer.width == 16 && layer.n_taps == 1) return add_frame(layer, 16, 1, x, frame, row);
    add_frame(layer, layer.width, layer.n_taps, x, frame, row);
}

void forward(ConvolutionState* layers, std::size_t n_layers, const float* frames,
             std::size_t first_frame, std::size_t n_frames) {
    Inputs inputs{frames, layers->n_inputs};
    for (ConvolutionState* layer = layers; layer != layers + n_layers; ++layer) {
        std::size_t f = 0;
        for (; f + kTileFrames <= n_frames; f += kTileFrames) {
            add_frames(*layer, {inputs.values + f * inputs.stride, inputs.stride}, first_frame + f);
        }
        for (std::size_t row = 0; row < f; ++row) {
            finish(*layer, layer->width, first_frame + row, row);
        }
        for (; f < n_frames; ++f) {
            add_frame(*layer, inputs.values + f * inputs.stride, first_frame + f, f);
        }
        inputs = {layer->values.data(), layer->width};
    }
}

}  // namespace

const ConvolutionKernels convolution_kernels{forward};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
