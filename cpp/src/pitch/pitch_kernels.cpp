#include "pitch/pitch_kernels.hpp"

#include "pitch/range.hpp"

// clang-format off
#include "dsp/simd_begin.hpp"
// clang-format on

namespace birdcore::BIRDCORE_LEVEL {
namespace {

using pitch::Dips, pitch::Lag, pitch::Row, pitch::kBatch, pitch::kCandidates;

template <std::size_t kVectors>
BIRDCORE_INLINE void filter_vectors(const float* samples, const float* taps, std::size_t n_taps,
                                    float* out) {
    Vec sums[kVectors] = {};
    for (std::size_t k = 0; k < n_taps; ++k) {
#pragma GCC unroll 4
        for (std::size_t v = 0; v < kVectors; ++v) {
            sums[v] = fma(splat(taps[k]), load(samples + k + v * kLanes), sums[v]);
        }
    }
    for (std::size_t v = 0; v < kVectors; ++v) store(out + v * kLanes, sums[v]);
}

void filter(const float* samples, std::size_t n, const float* taps, std::size_t n_taps,
            float* out) {
    std::size_t i = 0;
    for (; i + 4 * kLanes <= n; i += 4 * kLanes) {
        filter_vectors<4>(samples + i, taps, n_taps, out + i);
    }
    for (; i < n; i += kLanes) filter_vectors<1>(samples + i, taps, n_taps, out + i);
}

BIRDCORE_INLINE Vec add_squared_difference(const float* a, const float* b, Vec total) {
    const Vec difference = load(a) - load(b);
    return fma(difference, difference, total);
}

float mean_squared_difference(const float* a, const float* b, std::size_t n) {
    Vec even{}, odd{};
    std::size_t i = 0;
    for (; i + 2 * kLanes <= n; i += 2 * kLanes) {
        even = add_squared_difference(a + i, b + i, even);
        odd = add_squared_difference(a + i + kLanes, b + i + kLanes, odd);
    }
    float total = sum(even + odd);
    for (; i < n; ++i) total += (a[i] - b[i]) * (a[i] - b[i]);
    return total / static_cast<float>(n);
}

template <std::size_t kStart>
constexpr std::size_t zipped(std::size_t i) {
    return kStart + i / 2 + i % 2 * kLanes;
}

/// Zipping the first half of the vectors with the second, log2(kLanes) times, transposes them.
template <std::size_t kRounds = kLanes>
BIRDCORE_INLINE void store_transposed(const Vec (&tile)[kLanes], Row* rows, std::size_t lane) {
    if constexpr (kRounds == 1) {
#pragma GCC unroll 16
        for (std::size_t i = 0; i < kLanes; ++i) store(&rows[i][lane], tile[i]);
    } else {
        Vec next[kLanes];
#pragma GCC unroll 8
        for (std::size_t i = 0; i < kLanes / 2; ++i) {
            next[2 * i] = shuffle<zipped<0>>(tile[i], tile[i + kLanes / 2]);
            next[2 * i + 1] = shuffle<zipped<kLanes / 2>>(tile[i], tile[i + kLanes / 2]);
        }
        store_transposed<kRounds / 2>(next, rows, lane);
    }
}

void interleave(const float* const* starts, std::size_t n_rows, Row* rows) {
    for (std::size_t row = 0; row < n_rows; row += kLanes) {
        for (std::size_t lane = 0; lane < kBatch; lane += kLanes) {
            Vec tile[kLanes];
#pragma GCC unroll 16
            for (std::size_t i = 0; i < kLanes; ++i) tile[i] = load(starts[lane + i] + row);
            store_transposed(tile, rows + row, lane);
        }
    }
}

void differences(const Row* centre, int stride, const Lag* lags, std::size_t n_lags, Row* out) {
    constexpr std::size_t kParts = kBatch / kLanes;
    constexpr std::size_t kChains = 4 / kParts;  // independent sums hide the latency of fma
    for (std::size_t i = 0; i < n_lags; ++i) {
        const Lag& lag = lags[i];
        const Row* early = centre - ((lag.n_terms - 1) * stride + lag.samples) / 2;
        Vec sums[kChains][kParts] = {};
        for (int term = 0; term < lag.n_terms; term += kChains) {
#pragma GCC unroll 4
            for (std::size_t chain = 0; chain < kChains; ++chain, early += stride) {
#pragma GCC unroll 4
                for (std::size_t part = 0; part < kParts; ++part) {
                    sums[chain][part] = add_squared_difference(&early[0][part * kLanes],
                                                               &early[lag.samples][part * kLanes],
                                                               sums[chain][part]);
                }
            }
        }
        for (std::size_t part = 0; part < kParts; ++part) {
            Vec total = sums[0][part];
            for (std::size_t chain = 1; chain < kChains; ++chain) total += sums[chain][part];
            store(&out[i][part * kLanes], total * (1.0F / static_cast<float>(lag.n_terms)));
        }
    }
}

struct Vertex {
    Vec offset, value;
};

/// The turning point of the parabola through y[0], y[1] and y[2], which lie `left` and `right`
/// samples apart. It is kept within a step of the middle point.
BIRDCORE_INLINE Vertex vertex(const Vec (&y)[3], float left, float right) {
    const Vec slope_left = (y[1] - y[0]) * (1 / left), slope_right = (y[2] - y[1]) * (1 / right);
    const Vec curvature = (slope_right - slope_left) * (1 / (left + right));
    const Vec slope = fma(curvature, splat(left), slope_left);
    const Vec unbounded = curvature > 0.0F ? -0.5F * slope / curvature : Vec{};
    const Vec offset = min(max(unbounded, splat(-left)), splat(right));
    return {offset, fma(0.5F * slope, offset, y[1])};
}

struct Candidate {
    Vec cost, depth, lag_samples;
};

/// One pass of an insertion sort, in every lane at once.
BIRDCORE_INLINE void insert(Candidate moving, Candidate (&best)[kCandidates]) {
#pragma GCC unroll 8
    for (Candidate& place : best) {
        const Mask wins = moving.cost < place.cost;
        const Candidate held = place;
        place = {wins ? moving.cost : held.cost, wins ? moving.depth : held.depth,
                 wins ? moving.lag_samples : held.lag_samples};
        moving = {wins ? held.cost : moving.cost, wins ? held.depth : moving.depth,
                  wins ? held.lag_samples : moving.lag_samples};
    }
}

void find_dips_in_lanes(const Row* differences, const Lag* lags, std::size_t n_lags,
                        const pitch::DipRules& rules, std::size_t lane, Dips& dips) {
    const Vec none = splat(pitch::kNoCandidate);
    Candidate best[kCandidates];
    for (Candidate& place : best) place = {none, splat(1), splat(rules.min_lag_samples)};
    Vec raw[3] = {}, normalised[3] = {}, area{}, deepest = none;
    float left = 1, previous_lag = 0;
    for (std::size_t i = 0; i < n_lags; ++i) {
        const auto lag = static_cast<float>(lags[i].samples);
        const float right = lag - previous_lag;
        raw[0] = raw[1], raw[1] = raw[2];
        raw[2] = load(&differences[i][lane]) + pitch::kSilentPower;
        area = fma(raw[2], splat(right), area);
        normalised[0] = normalised[1], normalised[1] = normalised[2];
        normalised[2] = raw[2] * lag / area;
        const Mask is_dip = (raw[1] < raw[0]) & (raw[1] <= raw[2]);
        if (lane_bits(is_dip) != 0) {
            // Normalisation tilts the curve, so the lag comes from the raw values.
            const Vec period = previous_lag + vertex(raw, left, right).offset;
            const Vec depth = max(vertex(normalised, left, right).value, Vec{});
            const Mask counts =
                is_dip & (period >= rules.min_lag_samples) & (period <= rules.max_lag_samples);
            const Vec repeat = depth < deepest ? Vec{} : splat(rules.repeat_cost);
            insert({counts ? depth + repeat + lags[i - 1].cost : none, depth, period}, best);
            deepest = counts ? min(deepest, depth) : deepest;
        }
        left = right;
        previous_lag = lag;
    }
    for (std::size_t k = 0; k < kCandidates; ++k) {
        store(&dips.cost[k][lane], best[k].cost);
        store(&dips.depth[k][lane], best[k].depth);
        store(&dips.lag_samples[k][lane], best[k].lag_samples);
    }
}

void find_dips(const Row* differences, const Lag* lags, std::size_t n_lags,
               const pitch::DipRules& rules, Dips& dips) {
    for (std::size_t lane = 0; lane < kBatch; lane += kLanes) {
        find_dips_in_lanes(differences, lags, n_lags, rules, lane, dips);
    }
}

}  // namespace

const pitch::PitchKernels pitch_kernels{filter, mean_squared_difference, interleave, differences,
                                        find_dips};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
