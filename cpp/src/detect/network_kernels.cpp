#include "detect/network_kernels.hpp"

#include "dsp/simd_begin.hpp"
#include "dsp/simd_math.hpp"

namespace birdcore::BIRDCORE_LEVEL {
namespace {

using Activation = NetworkLayer::Activation;

// Frames in a tile of the matrix product: as many as the registers hold, with one sum per unit
// and frame, an input per frame and a weight.
#if defined(BIRDCORE_SIMD_AVX512) || defined(BIRDCORE_SIMD_NEON)
constexpr std::size_t kTileFrames = 6;
#else
constexpr std::size_t kTileFrames = 3;
#endif

// Inputs whose weights, for one group and one vector of the 16 lanes, fill half the L1 cache.
constexpr std::size_t kInputsPerBlock = 16384 / (kUnitsPerGroup * sizeof(Vec)) * 16;

constexpr std::size_t kSumsPerFrame = kUnitsPerGroup * 16;

/// One pass of a product: a group of units, one vector of the 16 lanes, a range of the inputs.
struct Pass {
    const float* weights;
    std::size_t lane, first_input, end_input;
};

BIRDCORE_INLINE Pass make_pass(const PackedLayer& layer, std::size_t unit, std::size_t part,
                               std::size_t first_input, std::size_t end_input) {
    const std::size_t per_part = layer.n_inputs / kParts * kUnitsPerGroup;
    return {layer.weights.data() + unit * layer.n_inputs + part * per_part, part * kLanes,
            first_input, end_input};
}

/// Continues the sums [frame][unit][16] of kFrames frames, or starts them at the first input.
template <std::size_t kFrames>
BIRDCORE_INLINE void tile(const Pass& pass, const float* inputs, std::size_t stride, float* sums) {
    constexpr std::size_t kSums = kFrames * kUnitsPerGroup;
    Vec partial[kSums];
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kSums; ++k) {
        partial[k] = pass.first_input == 0 ? Vec{} : load(sums + 16 * k + pass.lane);
    }
    const float* weights = pass.weights + pass.first_input / kParts * kUnitsPerGroup;
    const float* end = inputs + pass.lane + pass.end_input;
    for (inputs += pass.lane + pass.first_input; inputs < end; inputs += 16) {
        Vec x[kFrames];
#pragma GCC unroll 6
        for (std::size_t f = 0; f < kFrames; ++f) x[f] = in_register(load(inputs + f * stride));
#pragma GCC unroll 4
        for (std::size_t u = 0; u < kUnitsPerGroup; ++u, weights += kLanes) {
            const Vec w = in_register(load(weights));
#pragma GCC unroll 6
            for (std::size_t f = 0; f < kFrames; ++f) {
                Vec& sum = partial[f * kUnitsPerGroup + u];
                sum = fma_exact(w, x[f], sum);
            }
        }
    }
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kSums; ++k) store(sums + 16 * k + pass.lane, partial[k]);
}

/// Adds up the lanes of one frame's sums.
BIRDCORE_INLINE void store_products(const float* sums, float* products) {
    Sum16 units[kUnitsPerGroup];
#pragma GCC unroll 16
    for (std::size_t k = 0; k < kUnitsPerGroup * kParts; ++k) {
        units[k / kParts].parts[k % kParts] = load(sums + k * kLanes);
    }
    const Vec total = totals(units[0], units[1], units[2], units[3]);
    std::memcpy(products, &total, kUnitsPerGroup * sizeof(float));
}

void multiply(PackedLayer& layer, const float* inputs, std::size_t stride, std::size_t n_frames) {
    layer.n_streamed = 0;
    alignas(64) float sums[kMaxBatchFrames * kSumsPerFrame];
    for (std::size_t unit = 0; unit < layer.n_units; unit += kUnitsPerGroup) {
        for (std::size_t first = 0; first < layer.n_inputs; first += kInputsPerBlock) {
            const std::size_t end = std::min(first + kInputsPerBlock, layer.n_inputs);
            for (std::size_t part = 0; part < kParts; ++part) {
                const Pass pass = make_pass(layer, unit, part, first, end);
                std::size_t f = 0;
                for (; f + kTileFrames <= n_frames; f += kTileFrames) {
                    tile<kTileFrames>(pass, inputs + f * stride, stride, sums + f * kSumsPerFrame);
                }
                for (; f < n_frames; ++f) {
                    tile<1>(pass, inputs + f * stride, stride, sums + f * kSumsPerFrame);
                }
            }
        }
        for (std::size_t f = 0; f < n_frames; ++f) {
            store_products(sums + f * kSumsPerFrame, &layer.products[f * layer.width + unit]);
        }
    }
}

// One frame alone is limited by reading the weights, not by arithmetic. Most of the next frames'
// inputs are known already, so a whole tile of sums is begun in one reading, and each is finished
// when its frame comes. The groups take turns at this, which keeps the cost of frames even.
void stream(PackedLayer& layer, const float* input, std::size_t stride, std::size_t row) {
    const std::size_t n_early = (layer.n_inputs - (kTileFrames - 1) * stride) / 16 * 16;
    std::size_t turn = layer.n_streamed % kTileFrames;
    for (std::size_t unit = 0; unit < layer.n_units; unit += kUnitsPerGroup) {
        float* sums = &layer.begun[unit * 2 * kTileFrames * 16 + turn * kSumsPerFrame];
        for (std::size_t part = 0; part < kParts; ++part) {
            if (turn == 0 || layer.n_streamed == 0) {
                tile<kTileFrames>(make_pass(layer, unit, part, 0, n_early), input, stride, sums);
            }
            tile<1>(make_pass(layer, unit, part, n_early, layer.n_inputs), input, 0, sums);
        }
        store_products(sums, &layer.products[row * layer.width + unit]);
        turn = turn + 1 == kTileFrames ? 0 : turn + 1;
    }
    ++layer.n_streamed;
}

BIRDCORE_INLINE Vec apply(Activation activation, Vec x) {
    switch (activation) {
        case Activation::tanh:
            return tanh(x);
        case Activation::logistic:
            return logistic(x);
        case Activation::saturating:
            return min(max(x, Vec{}), splat(1));
        case Activation::relu:
            return max(x, Vec{});
        case Activation::linear:
            break;
    }
    return x;
}

void activate(PackedLayer& layer, const float* scales, std::size_t n_frames) {
    const float* products = layer.products.data();
    const float* biases = layer.biases.data();
    float* outputs = layer.outputs.data();
    const std::size_t width = layer.width, n_units = layer.n_units;
    const Activation activation = layer.activation;
    for (std::size_t f = 0; f < n_frames; ++f, products += width, outputs += width) {
        for (std::size_t i = 0; i < n_units; i += kLanes) {
            const Vec x = fma_exact(load(products + i), splat(scales[f]), load(biases + i));
            store(outputs + i, apply(activation, x));
        }
    }
}

}  // namespace

const NetworkKernels network_kernels{kLanes, kTileFrames, multiply, stream, activate};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
