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

/// The sums to which a tap adds this frame's products.
BIRDCORE_INLINE float* sums_of(ConvolutionState& layer, std::size_t frame, std::size_t tap) {
    const std::size_t due = frame + (layer.n_taps - 1 - tap) * layer.dilation;
    return layer.ring.data() + (due & layer.ring_mask) * layer.width;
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

/// One frame alone is limited by reading the weights. About half of a layer's inputs are zeros of
/// the ReLU before it, and their weights are not read.
template <std::size_t kBlocks>
BIRDCORE_INLINE void add_blocks(const ConvolutionState& layer, const float* x, const float* weights,
                                const Block* blocks, std::size_t n_blocks) {
    if constexpr (kBlocks > 1) {
        if (n_blocks < kBlocks) return add_blocks<kBlocks - 1>(layer, x, weights, blocks, n_blocks);
    }
    constexpr std::size_t kSums = kBlocks * kParts;
    Vec partial[kSums];
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kSums; ++k) {
        partial[k] = load(blocks[k / kParts].begun + k % kParts * kLanes);
    }
    const std::size_t row = layer.n_taps * layer.width;
    for (std::size_t first = 0; first < layer.n_inputs; first += 64) {
        const std::size_t n = std::min<std::size_t>(64, layer.n_inputs - first);
        for (std::uint64_t bits = nonzero_bits(x + first, n); bits != 0; bits &= bits - 1) {
            const std::size_t i = first + std::countr_zero(bits);
            const Vec input = splat(x[i]);
            const float* w = weights + i * row;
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

BIRDCORE_INLINE void add_frame(ConvolutionState& layer, const float* x, std::size_t frame) {
    const float* weights = layer.weights.data();
    std::size_t tap = 0, unit = 0;
    for (std::size_t n_left = layer.n_taps * layer.width / 16; n_left > 0;) {
        // A short last pass would wait on its own sums, so the last two share what is left.
        const bool is_shared = n_left > kMostBlocks && n_left < 2 * kMostBlocks;
        const std::size_t n_blocks = is_shared ? n_left / 2 : std::min(n_left, kMostBlocks);
        Block blocks[kMostBlocks];
        for (std::size_t b = 0; b < n_blocks; ++b) {
            float* const sums = sums_of(layer, frame, tap) + unit;
            blocks[b] = {tap == 0 ? layer.biases.data() + unit : sums, sums};
            unit += 16;
            if (unit == layer.width) unit = 0, ++tap;
        }
        add_blocks<kMostBlocks>(layer, x, weights, blocks, n_blocks);
        weights += 16 * n_blocks;
        n_left -= n_blocks;
    }
}

/// Completes a frame's sums, and activates them into a row of `values`.
BIRDCORE_INLINE void finish(ConvolutionState& layer, const float* shortcut, std::size_t frame,
                            std::size_t row) {
    const std::size_t width = layer.width;
    const NetworkLayer::Activation activation = layer.activation;
    float* const sums = sums_of(layer, frame, layer.n_taps - 1);
    float* const values = layer.values.data() + row * width;
    for (std::size_t unit = 0; unit < width; unit += kLanes) {
        Vec sum = load(sums + unit);
        if (shortcut != nullptr) store(sums + unit, sum += load(shortcut + unit));
        store(values + unit, apply(activation, sum));
    }
}

void forward(ConvolutionState* layers, std::size_t n_layers, const float* frames,
             std::size_t first_frame, std::size_t n_frames) {
    Inputs inputs{frames, layers->n_inputs};
    for (ConvolutionState* layer = layers; layer != layers + n_layers; ++layer) {
        std::size_t f = 0;
        for (; f + kTileFrames <= n_frames; f += kTileFrames) {
            add_frames(*layer, {inputs.values + f * inputs.stride, inputs.stride}, first_frame + f);
        }
        for (; f < n_frames; ++f) {
            add_frame(*layer, inputs.values + f * inputs.stride, first_frame + f);
        }
        for (f = 0; f < n_frames; ++f) {
            const std::size_t frame = first_frame + f;
            const float* shortcut =
                layer->is_residual ? sums_of(layer[-1], frame, layer[-1].n_taps - 1) : nullptr;
            finish(*layer, shortcut, frame, f);
        }
        inputs = {layer->values.data(), layer->width};
    }
}

}  // namespace

const ConvolutionKernels convolution_kernels{forward};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
