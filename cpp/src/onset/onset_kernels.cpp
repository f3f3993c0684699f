#include "onset/onset_kernels.hpp"

// clang-format off
#include "dsp/simd_begin.hpp"
#include "dsp/simd_math.hpp"
// clang-format on

namespace birdcore::BIRDCORE_LEVEL {
namespace {

/// One vector of bands, held in registers. Four equal complex one-pole filters in series have the
/// gammatone's impulse response and, unlike one filter of eighth order, stay accurate in floats.
struct Cascade {
    static constexpr std::size_t kStages = 4;
    Vec pole_re, pole_im, gain;
    Vec re[kStages], im[kStages];
};

BIRDCORE_INLINE Cascade load_cascade(const GammatoneRows& rows, std::size_t band) {
    Cascade c{load(rows.pole_re + band), load(rows.pole_im + band), load(rows.gain + band), {}, {}};
#pragma GCC unroll 4
    for (std::size_t i = 0; i < Cascade::kStages; ++i) {
        c.re[i] = load(rows.state + 2 * i * rows.n_padded + band);
        c.im[i] = load(rows.state + (2 * i + 1) * rows.n_padded + band);
    }
    return c;
}

BIRDCORE_INLINE void store_cascade(const Cascade& c, const GammatoneRows& rows, std::size_t band) {
#pragma GCC unroll 4
    for (std::size_t i = 0; i < Cascade::kStages; ++i) {
        store(rows.state + 2 * i * rows.n_padded + band, c.re[i]);
        store(rows.state + (2 * i + 1) * rows.n_padded + band, c.im[i]);
    }
}

/// Returns the real output, before the gain.
BIRDCORE_INLINE Vec advance(Cascade& c, float sample) {
    Vec re = fma(c.pole_re, c.re[0], fma(-c.pole_im, c.im[0], splat(sample)));
    c.im[0] = fma(c.pole_re, c.im[0], c.pole_im * c.re[0]);
    c.re[0] = re;
#pragma GCC unroll 3
    for (std::size_t i = 1; i < Cascade::kStages; ++i) {
        re = fma(c.pole_re, c.re[i], fma(-c.pole_im, c.im[i], re));
        c.im[i] = fma(c.pole_re, c.im[i], fma(c.pole_im, c.re[i], c.im[i - 1]));
        c.re[i] = re;
    }
    return re;
}

void filter(const GammatoneRows& rows, const float* samples, std::size_t n_samples, float* output) {
    const std::size_t stride = rows.n_padded;
    for (std::size_t band = 0; band < rows.n_bands; band += kLanes) {
        Cascade cascade = load_cascade(rows, band);
        for (std::size_t i = 0; i < n_samples; ++i) {
            store(output + i * stride + band, advance(cascade, samples[i]) * cascade.gain);
        }
        store_cascade(cascade, rows, band);
    }
}

/// Filters the samples, and works out each band's release from its upward zero crossings.
BIRDCORE_INLINE void listen(const GammatoneRows& rows, const NerveRows& nerve, std::size_t band,
                            const float* samples, std::size_t n_samples) {
    Cascade cascade = load_cascade(rows, band);
    const Vec spared_per_spike = splat(nerve.spared_per_spike);
    Vec spared = splat(1);
    for (std::size_t i = 0; i < n_samples; ++i) {
        const Mask before = (Mask)cascade.re[3];
        const Mask now = (Mask)advance(cascade, samples[i]);
        spared = (before & ~now) < 0 ? spared * spared_per_spike : spared;  // by the sign bits
    }
    store_cascade(cascade, rows, band);
    const Vec re = cascade.re[3] * cascade.gain, im = cascade.im[3] * cascade.gain;
    store(nerve.power + band, fma(re, re, im * im));
    store(nerve.released + band, 1.0F - spared);
}

NerveSummary fire_nerve(const GammatoneRows& rows, const NerveRows& nerve, const float* samples,
                        std::size_t n_samples) {
    for (std::size_t band = 0; band < rows.n_bands; band += kLanes) {
        listen(rows, nerve, band, samples, n_samples);
    }
    Vec most_fired{}, activity{};
    for (std::size_t band = 0; band < rows.n_bands; band += kLanes) {
        const Vec power = load(nerve.power + band);
        store(nerve.power_sum + band, load(nerve.power_sum + band) + power);
        const Vec relative = power * load(nerve.sensitivity + band);
        const Mask crossed = load(nerve.released + band) > 0.0F;
        Vec n_firing = crossed ? Vec{} : load(nerve.n_firing + band);
        if (lane_bits(relative >= 1.0F) != 0) {
            const Vec above = log(max(relative, splat(1))) * (1 / nerve.log_level_step);
            const Mask highest =
                __builtin_convertvector(min(above, splat(nerve.n_levels - 1)), Mask);
            const Vec n_reached = __builtin_convertvector(highest + 1, Vec);
            const Vec n_fired = crossed ? (relative >= 1.0F ? n_reached : Vec{}) : Vec{};
            most_fired = max(most_fired, n_fired);
            n_firing += n_fired;
        }
        store(nerve.n_firing + band, n_firing);
        if (lane_bits(n_firing > 0.0F) != 0) {
            activity += n_firing > 0.0F ? exp((n_firing - 1.0F) * nerve.log_level_step) : Vec{};
        }
    }
    int n_levels_fired = 0;
    while (lane_bits(most_fired > static_cast<float>(n_levels_fired)) != 0) ++n_levels_fired;
    return {n_levels_fired, sum(activity)};
}

/// Clears the cleft and refills the store for one step, then lets this step's spikes release.
BIRDCORE_INLINE void advance_synapses(const CellRows& rows, const NerveRows& nerve,
                                      std::size_t level) {
    float* const spent_row = rows.spent + level * rows.n_padded;
    float* const cleft_row = rows.cleft + level * rows.cleft_stride;
    for (std::size_t band = 0; band < rows.n_bands; band += kLanes) {
        const Vec cleft = load(cleft_row + band) * rows.cleft_kept;
        Vec spent = load(spent_row + band);
        spent =
            fma(cleft - spent, splat(rows.recovered), spent);  // the reuptake store is their gap
        const Mask fired = load(nerve.n_firing + band) > static_cast<float>(level);
        const Vec release = fired ? (1.0F - spent) * load(nerve.released + band) : Vec{};
        store(spent_row + band, spent + release);
        store(cleft_row + band, cleft + release);
    }
}

BIRDCORE_INLINE CellSpike* advance_cells(const CellRows& rows, std::size_t level,
                                         CellSpike* spikes) {
    const float* const cleft_row = rows.cleft + level * rows.cleft_stride;
    float* const potential_row = rows.potential + level * rows.n_padded;
    float* const resting_row = rows.resting_steps + level * rows.n_padded;
    for (std::size_t band = 0; band < rows.n_bands; band += kLanes) {
        const float* const own = cleft_row + band;
        Vec below = load(own), above{};
        for (std::size_t i = 1; i <= rows.spread_bands; ++i) {
            below += load(own - i);
            above += load(own + i);
        }
        const Vec resting = max(load(resting_row + band) - 1.0F, Vec{});
        Vec potential = fma(below + above, load(rows.weight + band),
                            load(potential_row + band) * load(rows.potential_kept + band));
        potential = resting > 0.0F ? Vec{} : potential;
        const Mask fires = potential >= 1.0F;
        store(potential_row + band, fires ? Vec{} : potential);
        store(resting_row + band, fires ? splat(rows.refractory_steps) : resting);
        for (unsigned bits = lane_bits(fires); bits != 0; bits &= bits - 1) {
            *spikes++ = {static_cast<std::uint16_t>(band + __builtin_ctz(bits)),
                         static_cast<std::uint16_t>(level)};
        }
    }
    return spikes;
}

std::size_t fire_cells(const CellRows& shared_rows, const NerveRows& shared_nerve,
                       std::size_t n_levels, CellSpike* spikes) {
    // Copies, so that the compiler need not reload them after every store.
    const CellRows rows = shared_rows;
    const NerveRows nerve = shared_nerve;
    // Two passes: the cells' unaligned loads would stall on stores that had only just been made.
    for (std::size_t level = 0; level < n_levels; ++level) advance_synapses(rows, nerve, level);
    CellSpike* end = spikes;
    for (std::size_t level = 0; level < n_levels; ++level) end = advance_cells(rows, level, end);
    return static_cast<std::size_t>(end - spikes);
}

}  // namespace

const OnsetKernels onset_kernels{filter, fire_nerve, fire_cells};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
