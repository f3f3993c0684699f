#pragma once

#include <array>
#include <cstddef>

#include "dsp/simd.hpp"

namespace birdcore::pitch {

/// Frames analysed together, one in each lane. A Row holds one quantity for all of them.
inline constexpr std::size_t kBatch = kMaxLanes;
struct alignas(64) Row : std::array<float, kBatch> {};

/// One trial period.
struct Lag {
    int samples;
    int n_terms;  ///< Differences averaged for it in a frame; a multiple of 4.
    float cost;   ///< Handicap of a dip here. It rises with the lag, against subharmonics.
};

inline constexpr std::size_t kCandidates = 6;
inline constexpr float kNoCandidate = 1e3F;  // the cost of an empty place

/// The cheapest dips of each frame's difference function, cheapest first.
struct Dips {
    std::array<Row, kCandidates> cost, depth, lag_samples;
};

struct DipRules {
    float min_lag_samples, max_lag_samples;
    float repeat_cost;  ///< Added to a dip that is no deeper than one at a shorter lag.
};

struct PitchKernels {
    /// out[i] = sum over k of taps[k] * samples[i + k]. Works on whole multiples of 16 outputs.
    void (*filter)(const float* samples, std::size_t n, const float* taps, std::size_t n_taps,
                   float* out);
    /// The mean of (a[i] - b[i])^2.
    float (*mean_squared_difference)(const float* a, const float* b, std::size_t n);
    /// rows[i][frame] = starts[frame][i], for a multiple of 16 rows.
    void (*interleave)(const float* const* starts, std::size_t n_rows, Row* rows);
    /// Mean squared difference at each lag, of sample pairs placed evenly about the row `centre`
    /// and `stride` rows apart.
    void (*differences)(const Row* centre, int stride, const Lag* lags, std::size_t n_lags,
                        Row* out);
    /// Applies YIN's cumulative-mean normalisation and keeps the cheapest dips. A dip is judged
    /// by its interpolated depth: at whole lags a high whistle's first dip looks too shallow.
    void (*find_dips)(const Row* differences, const Lag* lags, std::size_t n_lags,
                      const DipRules& rules, Dips& dips);
};

}  // namespace birdcore::pitch

namespace birdcore {
BIRDCORE_DECLARE_KERNELS(pitch::PitchKernels, pitch_kernels)
}  // namespace birdcore
