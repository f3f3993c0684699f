// The onset model's inner loops. Rows run across bands and are padded to `n_padded` floats.
#pragma once

#include <cstddef>
#include <cstdint>

#include "dsp/simd.hpp"

namespace birdcore {

/// The rows of a GammatoneBank.
struct GammatoneRows {
    std::size_t n_bands;
    std::size_t n_padded;
    const float* pole_re;
    const float* pole_im;
    const float* gain;
    float* state;  ///< [4 stages][re, im][n_padded]; the last stage is the analytic output
};

/// What the nerve fibres of each band need and leave behind in one step.
struct NerveRows {
    float spared_per_spike;  ///< 1 - release_fraction
    float log_level_step;    ///< ln of the power ratio between levels
    float n_levels;
    const float* sensitivity;  ///< 1 / the power that the lowest level needs; 0 in the padding
    float* power;              ///< the squared envelope at the end of the step
    float* power_sum;          ///< accumulates `power`
    float* released;           ///< the share of its transmitter that a firing synapse gives up
    float* n_firing;           ///< how many levels fired at the latest upward zero crossing
};

struct NerveSummary {
    int n_levels_fired;  ///< in this step, in any band
    float activity;      ///< the sum over bands of the highest firing level's relative power
};

struct CellSpike {
    std::uint16_t band;
    std::uint16_t level;
};

/// The synapses and cells of every level. Rates are per step.
struct CellRows {
    std::size_t n_bands;
    std::size_t n_padded;
    std::size_t spread_bands;
    std::size_t cleft_stride;  ///< cleft rows have zeros on both sides, for the outermost cells
    float cleft_kept;
    float recovered;
    float refractory_steps;
    const float* weight;          ///< [n_padded], 0 in the padding
    const float* potential_kept;  ///< [n_padded]
    float* spent;                 ///< [level][n_padded]: 1 - M, so that a rested synapse is 0
    float* cleft;                 ///< [level][cleft_stride]
    float* potential;             ///< [level][n_padded]
    float* resting_steps;         ///< [level][n_padded]: what is left of the refractory period
};

struct OnsetKernels {
    /// Writes every band's output to `output`, [n_samples][n_padded].
    void (*filter)(const GammatoneRows&, const float* samples, std::size_t n_samples,
                   float* output);
    /// Filters one step's samples and fires the nerve.
    NerveSummary (*fire_nerve)(const GammatoneRows&, const NerveRows&, const float* samples,
                               std::size_t n_samples);
    /// Advances the lowest `n_levels` levels by one step. Returns the number of spikes written.
    std::size_t (*fire_cells)(const CellRows&, const NerveRows&, std::size_t n_levels,
                              CellSpike* spikes);
};

BIRDCORE_DECLARE_KERNELS(OnsetKernels, onset_kernels)

}  // namespace birdcore
