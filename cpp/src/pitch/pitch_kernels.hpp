#pragma once

#include <array>
#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore::pitch {

/// Frames analysed together, one in each lane. A Row holds one quantity for all of them.
inline constexpr std::size_t kBatch = kMaxLanes;
using Row = std::array<float, kBatch>;

/// One trial period.
struct Lag {
    int samples;
    float cost;  ///< Handicap of a dip here. It rises with the lag, against subharmonics.
};

/// Two runs of rows to compare, term by term.
struct Comparison {
    std::size_t early_row, late_row;
    std::size_t n_terms;  ///< A multiple of 4.
};

inline constexpr std::size_t kCandidates = 6;
inline constexpr float kNoCandidate = 1e3F;  // the cost of an empty place

/// The cheapest dips of each frame's difference function, cheapest first.
struct Dips {
    std::array<Row, kCandidates> cost, depth, lag_samples;
};

struct LagLimits {
    float min_samples, max_samples;
};

struct PitchKernels {
    /// out[i] = sum over k of taps[k] * samples[i + k]. Works on whole multiples of 16 outputs.
    void (*filter)(const float* samples, std::size_t n, const float* taps, std::size_t n_taps,
                   float* out);
    /// The mean of (a[i] - b[i])^2. May read a vector past the end of each.
    float (*mean_squared_difference)(const float* a, const float* b, std::size_t n);
    /// rows[places[i]][frame] = starts[frame][i], for a multiple of 16 rows.
    void (*interleave)(const float* const* starts, const std::size_t* places, std::size_t n_rows,
                       Row* rows);
    /// The mean squared difference of each comparison, whose terms lie `step` rows apart.
    void (*differences)(const Row* rows, std::size_t step, const Comparison* comparisons,
                        std::size_t n_comparisons, Row* out);
    Row (*mean_square)(const Row* rows, std::size_t n_rows);
    /// Takes `share` of the mean over 2 * half + 1 rows from the middle one of them, and stores the
    /// result in the first. The last 2 * half rows are left as they were.
    void (*subtract_local_mean)(Row* rows, std::size_t n_rows, std::size_t half, const Row& share);
    /// Applies YIN's cumulative-mean normalisation and keeps the cheapest dips. A dip is judged
    /// by its interpolated depth: at whole lags a high whistle's first dip looks too shallow.
    void (*find_dips)(const Row* differences, const Lag* lags, std::size_t n_lags, LagLimits limits,
                      Dips& dips);
};

}  // namespace birdcore::pitch

namespace birdcore {
BIRDCORE_DECLARE_KERNELS(pitch::PitchKernels, pitch_kernels)
}  // namespace birdcore
