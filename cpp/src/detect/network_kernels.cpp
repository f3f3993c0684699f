#include "detect/network_kernels.hpp"

#include "dsp/simd_begin.hpp"
// After simd_begin.hpp, which this needs.
#include "detect/activation.hpp"

namespace birdcore::BIRDCORE_LEVEL {
namespace {

using Activation = NetworkLayer::Activation;

// Frames in a tile of the matrix product: as many as the registers hold, with one sum per unit
// and frame, an input per frame and a weight.
#if defined(BIRDCORE_SIMD_AVX512) || defined(BIRDCORE_SIMD_NEON)
constexpr std::size_t kTileFrames = kMaxTileFrames;
#else
constexpr std::size_t kTileFrames = 3;
#endif

constexpr std::size_t kSumsPerFrame = kMaxGroupUnits * 16;
constexpr std::size_t kBlockBytes = 12288;  // of weights; they share the L1 cache with the inputs

/// One pass of a product: a group of units, one vector of the 16 lanes, a range of the inputs.
struct Pass {
    const float* weights;
    std::size_t lane, first_input, end_input, n_early;
};

template <std::size_t kUnits>
BIRDCORE_INLINE Pass make_pass(const FirstLayerWeights& layer, std::size_t unit, std::size_t part,
                               std::size_t first_input, std::size_t end_input) {
    const std::size_t before = (part * layer.n_inputs + first_input) / kParts * kUnits;
    return {layer.weights.data() + unit * layer.n_inputs + before, part * kLanes, first_input,
            end_input, layer.n_early};
}

/// Continues the sums [frame][unit][16] of kFrames frames, or starts them at the first input.
template <std::size_t kUnits, std::size_t kFrames>
BIRDCORE_INLINE void tile(const Pass& pass, const FrameInput* frames, float* sums) {
    constexpr std::size_t kSums = kFrames * kUnits;
    const auto place = [](std::size_t k) { return k / kUnits * kSumsPerFrame + k % kUnits * 16; };
    Vec partial[kSums];
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kSums; ++k) {
        partial[k] = pass.first_input == 0 ? Vec{} : load(sums + place(k) + pass.lane);
    }
    const float* weights = pass.weights;
    for (std::size_t first = pass.first_input; first < pass.end_input;) {
        const bool is_early = first < pass.n_early;
        const std::size_t end = is_early ? std::min(pass.end_input, pass.n_early) : pass.end_input;
        const float* inputs[kFrames];
#pragma GCC unroll 6
        for (std::size_t f = 0; f < kFrames; ++f) {
            inputs[f] =
                is_early ? frames[f].early + first : frames[f].late + (first - pass.n_early);
        }
        for (std::size_t i = pass.lane; i < end - first; i += 16) {
            Vec x[kFrames];
#pragma GCC unroll 6
            for (std::size_t f = 0; f < kFrames; ++f) x[f] = in_register(load(inputs[f] + i));
#pragma GCC unroll 4
            for (std::size_t u = 0; u < kUnits; ++u, weights += kLanes) {
                const Vec w = in_register(load(weights));
#pragma GCC unroll 6
                for (std::size_t f = 0; f < kFrames; ++f) {
                    partial[f * kUnits + u] = fma_exact(w, x[f], partial[f * kUnits + u]);
                }
            }
        }
        first = end;
    }
#pragma GCC unroll 24
    for (std::size_t k = 0; k < kSums; ++k) store(sums + place(k) + pass.lane, partial[k]);
}

using GroupSums = std::array<Sum16, kMaxGroupUnits>;

/// One frame's sums. A short group's last is zero.
template <std::size_t kUnits>
BIRDCORE_INLINE GroupSums load_sums(const float* sums) {
    GroupSums units;
#pragma GCC unroll 16
    for (std::size_t k = 0; k < kUnits * kParts; ++k) {
        units[k / kParts].parts[k % kParts] = load(sums + k * kLanes);
    }
    return units;
}

/// Adds up the lanes of one frame's sums. A short group writes a zero after its own products.
BIRDCORE_INLINE void store_products(const GroupSums& units, float* products) {
    const Vec total = totals(units[0], units[1], units[2], units[3]);
    std::memcpy(products, &total, kMaxGroupUnits * sizeof(float));
}

template <std::size_t kUnits>
void multiply_group(FirstLayerWeights& layer, std::size_t unit, const FrameInput* frames,
                    std::size_t n_frames) {
    constexpr std::size_t kBlockInputs = kBlockBytes / (kUnits * sizeof(Vec)) * 16;
    alignas(64) float sums[kMaxBatchFrames * kSumsPerFrame];
    for (std::size_t first = 0; first < layer.n_inputs; first += kBlockInputs) {
        const std::size_t end = std::min(first + kBlockInputs, layer.n_inputs);
        for (std::size_t part = 0; part < kParts; ++part) {
            const Pass pass = make_pass<kUnits>(layer, unit, part, first, end);
            std::size_t f = 0;
            for (; f + kTileFrames <= n_frames; f += kTileFrames) {
                tile<kUnits, kTileFrames>(pass, frames + f, sums + f * kSumsPerFrame);
            }
            for (; f < n_frames; ++f) tile<kUnits, 1>(pass, frames + f, sums + f * kSumsPerFrame);
        }
    }
    float* products = &layer.output.values[unit];
    for (std::size_t f = 0; f < n_frames; ++f, products += layer.output.width) {
        store_products(load_sums<kUnits>(sums + f * kSumsPerFrame), products);
    }
}

void multiply(FirstLayerWeights& layer, const FrameInput* frames, std::size_t n_frames) {
    layer.n_streamed = 0;
    for (std::size_t unit = 0; const std::size_t n_units : layer.groups) {
        if (n_units == kMaxGroupUnits) {
            multiply_group<kMaxGroupUnits>(layer, unit, frames, n_frames);
        } else {
            multiply_group<kMaxGroupUnits - 1>(layer, unit, frames, n_frames);
        }
        unit += n_units;
    }
}

/// Continues one frame's sums over its late inputs. All 16 lanes go at once, since each sum must
/// wait for its last product.
template <std::size_t kUnits>
BIRDCORE_INLINE void finish(const FirstLayerWeights& layer, std::size_t unit, const float* late,
                            const float* sums, float* products) {
    const std::size_t n_late = layer.n_inputs - layer.n_early;
    const std::size_t per_part = layer.n_inputs / kParts * kUnits;
    const float* weights = make_pass<kUnits>(layer, unit, 0, layer.n_early, layer.n_inputs).weights;
    GroupSums units = load_sums<kUnits>(sums);
    for (std::size_t i = 0; i < n_late; i += 16, weights += kUnits * kLanes) {
#pragma GCC unroll 4
        for (std::size_t part = 0; part < kParts; ++part) {
            const Vec x = in_register(load(late + i + part * kLanes));
#pragma GCC unroll 4
            for (std::size_t u = 0; u < kUnits; ++u) {
                Vec& sum = units[u].parts[part];
                sum = fma_exact(load(weights + part * per_part + u * kLanes), x, sum);
            }
        }
    }
    store_products(units, products);
}

template <std::size_t kUnits>
BIRDCORE_INLINE void stream_group(const FirstLayerWeights& layer, std::size_t unit,
                                  const FrameInput* frames, bool begins, float* sums,
                                  float* products) {
    for (std::size_t part = 0; begins && part < kParts; ++part) {
        tile<kUnits, kTileFrames>(make_pass<kUnits>(layer, unit, part, 0, layer.n_early), frames,
                                  sums);
    }
    finish<kUnits>(layer, unit, frames->late, sums, products + unit);
}

// One frame alone is limited by reading the weights, not by arithmetic. Most of the next frames'
// inputs are known already, so a whole tile of sums is begun in one reading, and each is finished
// when its frame comes. The groups take turns at this, which keeps the cost of frames even.
void stream(FirstLayerWeights& layer, const FrameInput* frames, std::size_t row) {
    float* const products = &layer.output.values[row * layer.output.width];
    float* begun = layer.begun.data();
    std::size_t turn = layer.n_streamed % kTileFrames;
    for (std::size_t unit = 0; const std::size_t n_units : layer.groups) {
        const bool begins = turn == 0 || layer.n_streamed == 0;
        float* const sums = begun + turn * kSumsPerFrame;
        if (n_units == kMaxGroupUnits) {
            stream_group<kMaxGroupUnits>(layer, unit, frames, begins, sums, products);
        } else {
            stream_group<kMaxGroupUnits - 1>(layer, unit, frames, begins, sums, products);
        }
        unit += n_units;
        begun += kBegunPerGroup;
        turn = turn + 1 == kTileFrames ? 0 : turn + 1;
    }
    ++layer.n_streamed;
}

void activate(LayerOutput& output, const float* scales, std::size_t n_frames) {
    const std::size_t width = output.width, n_units = output.n_units;
    const Activation activation = output.activation;
    for (std::size_t unit = 0; unit < n_units; unit += kLanes) {
        const Vec biases = load(&output.biases[unit]);
        float* values = &output.values[unit];
        for (std::size_t f = 0; f < n_frames; ++f, values += width) {
            store(values, apply(activation, fma_exact(load(values), splat(scales[f]), biases)));
        }
    }
}

/// One vector of a later layer's units, for kFrames frames.
template <std::size_t kFrames>
BIRDCORE_INLINE void forward_tile(LaterLayerWeights& layer, const LayerOutput& input,
                                  std::size_t unit, std::size_t frame) {
    LayerOutput& output = layer.output;
    const std::size_t n_inputs = layer.n_inputs, width = output.width, stride = input.width;
    const float* const weights = &layer.weights[unit / 16 * 16 * n_inputs + unit % 16];
    const float* const x = &input.values[frame * stride];
    float* const values = &output.values[frame * width + unit];
    Vec sums[kLaterLayerSums][kFrames] = {};
    for (std::size_t i = 0; i < n_inputs; i += kLaterLayerSums) {
#pragma GCC unroll 4
        for (std::size_t k = 0; k < kLaterLayerSums; ++k) {
            const Vec w = in_register(load(weights + 16 * (i + k)));
#pragma GCC unroll 4
            for (std::size_t f = 0; f < kFrames; ++f) {
                sums[k][f] = fma_exact(w, splat(x[f * stride + i + k]), sums[k][f]);
            }
        }
    }
    const Vec biases = load(&output.biases[unit]);
    const Activation activation = output.activation;
#pragma GCC unroll 4
    for (std::size_t f = 0; f < kFrames; ++f) {
        const Vec total = (sums[0][f] + sums[1][f]) + (sums[2][f] + sums[3][f]);
        store(values + f * width, apply(activation, total + biases));
    }
}

void forward(LaterLayerWeights& layer, const LayerOutput& input, std::size_t n_frames) {
    constexpr std::size_t kFrames = kTileFrames * 2 / 3;  // for the same use of registers
    for (std::size_t unit = 0; unit < layer.output.n_units; unit += kLanes) {
        std::size_t f = 0;
        for (; f + kFrames <= n_frames; f += kFrames) forward_tile<kFrames>(layer, input, unit, f);
        for (; f < n_frames; ++f) forward_tile<1>(layer, input, unit, f);
    }
}

}  // namespace

const NetworkKernels network_kernels{kLanes, kTileFrames, multiply, stream, activate, forward};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
