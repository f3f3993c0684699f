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

/// Multiplies one group of units with kFrames inputs. Lanes are independent until the end, so a
/// tile covers the 16 of them in passes of kPassParts vectors.
template <std::size_t kFrames, std::size_t kPassParts>
BIRDCORE_INLINE void tile(const float* weights, std::size_t n_inputs, const float* inputs,
                          std::size_t stride, float* products, std::size_t width) {
    Sum16 sums[kFrames][kUnitsPerGroup];
#pragma GCC unroll 4
    for (std::size_t first = 0; first < kParts; first += kPassParts) {
        Vec partial[kFrames][kUnitsPerGroup][kPassParts] = {};
        for (std::size_t i = 0; i < n_inputs; i += 16) {
#pragma GCC unroll 4
            for (std::size_t p = 0; p < kPassParts; ++p) {
                const std::size_t lane = (first + p) * kLanes;
                Vec x[kFrames];
#pragma GCC unroll 6
                for (std::size_t f = 0; f < kFrames; ++f) {
                    x[f] = in_register(load(inputs + f * stride + i + lane));
                }
#pragma GCC unroll 4
                for (std::size_t u = 0; u < kUnitsPerGroup; ++u) {
                    Vec w = load(weights + i * kUnitsPerGroup + u * 16 + lane);
                    if constexpr (kFrames > 1) w = in_register(w);
#pragma GCC unroll 6
                    for (std::size_t f = 0; f < kFrames; ++f) {
                        partial[f][u][p] = fma_exact(w, x[f], partial[f][u][p]);
                    }
                }
            }
        }
#pragma GCC unroll 24
        for (std::size_t k = 0; k < kFrames * kUnitsPerGroup; ++k) {
            const std::size_t f = k / kUnitsPerGroup, u = k % kUnitsPerGroup;
            for (std::size_t p = 0; p < kPassParts; ++p) {
                sums[f][u].parts[first + p] = partial[f][u][p];
            }
        }
    }
#pragma GCC unroll 6
    for (std::size_t f = 0; f < kFrames; ++f) {
        const Vec total = totals(sums[f][0], sums[f][1], sums[f][2], sums[f][3]);
        std::memcpy(products + f * width, &total, kUnitsPerGroup * sizeof(float));
    }
}

void multiply(PackedLayer& layer, const float* inputs, std::size_t stride, std::size_t n_frames) {
    const std::size_t n = layer.n_inputs, width = layer.width;
    for (std::size_t unit = 0; unit < layer.n_units; unit += kUnitsPerGroup) {
        const float* weights = layer.weights.data() + unit * n;
        float* products = layer.products.data() + unit;
        std::size_t f = 0;
        for (; f + kTileFrames <= n_frames; f += kTileFrames) {
            tile<kTileFrames, 1>(weights, n, inputs + f * stride, stride, products + f * width,
                                 width);
        }
        for (; f < n_frames; ++f) {
            tile<1, kParts>(weights, n, inputs + f * stride, stride, products + f * width, width);
        }
    }
}

BIRDCORE_INLINE Vec activate(Activation activation, Vec x) {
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

void forward(PackedLayer& layer, const float* inputs, std::size_t stride, const float* scales,
             std::size_t n_frames) {
    multiply(layer, inputs, stride, n_frames);
    const float* products = layer.products.data();
    const float* biases = layer.biases.data();
    float* outputs = layer.outputs.data();
    const std::size_t width = layer.width, n_units = layer.n_units;
    const Activation activation = layer.activation;
    for (std::size_t f = 0; f < n_frames; ++f, products += width, outputs += width) {
        for (std::size_t i = 0; i < n_units; i += kLanes) {
            const Vec x = fma_exact(load(products + i), splat(scales[f]), load(biases + i));
            store(outputs + i, activate(activation, x));
        }
    }
}

}  // namespace

const NetworkKernels network_kernels{forward};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
