#include "pitch/pitch_kernels.hpp"

#include "pitch/range.hpp"

// clang-format off
#include "dsp/simd_begin.hpp"
// clang-format on

namespace birdcore::BIRDCORE_LEVEL {
namespace {

using pitch::Comparison, pitch::Dips, pitch::Lag, pitch::Row, pitch::kBatch, pitch::kCandidates;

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
    for (; i < n; i += kLanes) {
        const Vec difference = load(a + i) - load(b + i);
        const Vec inside = lane_numbers() < static_cast<float>(n - i) ? difference : Vec{};
        even = fma(inside, inside, even);
    }
    return sum(even + odd) / static_cast<float>(n);
}

template <std::size_t kStart>
constexpr std::size_t zipped(std::size_t i) {
    return kStart + i / 2 + i % 2 * kLanes;
}

/// Zipping the first half of the vectors with the second, log2(kLanes) times, transposes them.
template <std::size_t kRounds = kLanes>
BIRDCORE_INLINE void store_transposed(const Vec (&tile)[kLanes], const std::size_t* places,
                                      Row* rows, std::size_t lane) {
    if constexpr (kRounds == 1) {
#pragma GCC unroll 16
        for (std::size_t i = 0; i < kLanes; ++i) store(&rows[places[i]][lane], tile[i]);
    } else {
        Vec next[kLanes];
#pragma GCC unroll 8
        for (std::size_t i = 0; i < kLanes / 2; ++i) {
            next[2 * i] = shuffle<zipped<0>>(tile[i], tile[i + kLanes / 2]);
            next[2 * i + 1] = shuffle<zipped<kLanes / 2>>(tile[i], tile[i + kLanes / 2]);
        }
        store_transposed<kRounds / 2>(next, places, rows, lane);
    }
}

void interleave(const float* const* starts, const std::size_t* places, std::size_t n_rows,
                Row* rows) {
    for (std::size_t row = 0; row < n_rows; row += kLanes) {
        for (std::size_t lane = 0; lane < kBatch; lane += kLanes) {
            Vec tile[kLanes];
#pragma GCC unroll 16
            for (std::size_t i = 0; i < kLanes; ++i) tile[i] = load(starts[lane + i] + row);
            store_transposed(tile, places + row, rows, lane);
        }
    }
}

constexpr std::size_t kParts = kBatch / kLanes;  // vectors in a row

BIRDCORE_INLINE Row difference(const Row* early, const Row* late, std::size_t step,
                               std::size_t n_terms) {
    constexpr std::size_t kChains = 4 / kParts;  // independent sums hide the latency of fma
    Vec sums[kChains][kParts] = {};
    for (std::size_t term = 0; term < n_terms; term += kChains) {
#pragma GCC unroll 4
        for (std::size_t chain = 0; chain < kChains; ++chain) {
            const std::size_t row = (term + chain) * step;
#pragma GCC unroll 4
            for (std::size_t part = 0; part < kParts; ++part) {
                sums[chain][part] = add_squared_difference(
                    &early[row][part * kLanes], &late[row][part * kLanes], sums[chain][part]);
            }
        }
    }
    Row mean;
    for (std::size_t part = 0; part < kParts; ++part) {
        Vec total = sums[0][part];
        for (std::size_t chain = 1; chain < kChains; ++chain) total += sums[chain][part];
        store(&mean[part * kLanes], total * (1 / static_cast<float>(n_terms)));
    }
    return mean;
}

void differences(const Row* rows, std::size_t step, const Comparison* comparisons,
                 std::size_t n_comparisons, Row* out) {
    for (std::size_t i = 0; i < n_comparisons; ++i) {
        const Comparison& runs = comparisons[i];
        out[i] = difference(rows + runs.early_row, rows + runs.late_row, step, runs.n_terms);
    }
}

Row mean_square(const Row* rows, std::size_t n_rows) {
    Row mean;
    for (std::size_t lane = 0; lane < kBatch; lane += kLanes) {
        Vec total{};
        for (std::size_t i = 0; i < n_rows; ++i) {
            const Vec value = load(&rows[i][lane]);
            total = fma(value, value, total);
        }
        store(&mean[lane], total / static_cast<float>(n_rows));
    }
    return mean;
}

void subtract_local_mean(Row* rows, std::size_t n_rows, std::size_t half, const Row& share) {
    for (std::size_t lane = 0; lane < kBatch; lane += kLanes) {
        const Vec weight = load(&share[lane]) / -static_cast<float>(2 * half + 1);
        Vec total{};
        for (std::size_t i = 0; i < 2 * half; ++i) total += load(&rows[i][lane]);
        Vec leaving{};
        for (std::size_t i = 0; i + 2 * half < n_rows; ++i) {
            total += load(&rows[i + 2 * half][lane]) - leaving;
            leaving = load(&rows[i][lane]);
            store(&rows[i][lane], fma(total, weight, load(&rows[i + half][lane])));
        }
    }
}

/// The distances from a lag to its two neighbours, with the reciprocals that a parabola needs.
struct Spacing {
    Spacing(float to_left, float to_right)
        : left(to_left),
          right(to_right),
          per_left(1 / left),
          per_right(1 / right),
          per_both(1 / (left + right)) {}
    float left, right, per_left, per_right, per_both;
};

struct Vertex {
    Vec offset, value;
};

/// The turning point of the parabola through three values, kept between the outer two.
BIRDCORE_INLINE Vertex vertex(Vec before, Vec middle, Vec after, const Spacing& spacing) {
    const Vec slope_left = (middle - before) * spacing.per_left;
    const Vec curvature = ((after - middle) * spacing.per_right - slope_left) * spacing.per_both;
    const Vec half_slope = 0.5F * fma(curvature, splat(spacing.left), slope_left);
    const Vec unbounded = curvature > 0.0F ? -half_slope / curvature : Vec{};
    const Vec offset = min(max(unbounded, splat(-spacing.left)), splat(spacing.right));
    return {offset, fma(half_slope, offset, middle)};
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
                        pitch::LagLimits limits, std::size_t lane, Dips& dips) {
    const Vec none = splat(pitch::kNoCandidate);
    Candidate best[kCandidates];
    for (Candidate& place : best) place = {none, splat(1), splat(limits.min_samples)};
    Vec before{}, middle{}, area{};
    Spacing spacing(1, 1);
    float lag = 0;  // of `middle`
    for (std::size_t i = 0; i < n_lags; ++i) {
        const float step = static_cast<float>(lags[i].samples) - lag;
        if (step != spacing.left) spacing = {spacing.right, step};
        const Vec after = load(&differences[i][lane]) + pitch::kSilentPower;
        const Mask is_dip = (middle < before) & (middle <= after);
        if (lane_bits(is_dip) != 0) {
            const Vertex dip = vertex(before, middle, after, spacing);
            const Vec period = lag + dip.offset;
            // The mean so far is taken as constant across the dip, so that it cannot shift it.
            const Vec depth = max(dip.value, splat(pitch::kSilentPower)) * lag / area;
            const Mask counts =
                is_dip & (period >= limits.min_samples) & (period <= limits.max_samples);
            insert({counts ? depth + lags[i - 1].cost : none, depth, period}, best);
        }
        area = fma(after, splat(step), area);
        before = middle;
        middle = after;
        lag += step;
    }
    for (std::size_t k = 0; k < kCandidates; ++k) {
        store(&dips.cost[k][lane], best[k].cost);
        store(&dips.depth[k][lane], best[k].depth);
        store(&dips.lag_samples[k][lane], best[k].lag_samples);
    }
}

void find_dips(const Row* differences, const Lag* lags, std::size_t n_lags, pitch::LagLimits limits,
               Dips& dips) {
    for (std::size_t lane = 0; lane < kBatch; lane += kLanes) {
        find_dips_in_lanes(differences, lags, n_lags, limits, lane, dips);
    }
}

}  // namespace

const pitch::PitchKernels pitch_kernels{
    filter,      mean_squared_difference, interleave, differences,
    mean_square, subtract_local_mean,     find_dips};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
