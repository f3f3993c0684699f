// The onset model as one would first write it: every filter, synapse and cell at every sample.
// It has fixed levels and stops at the first layer's spikes, so it does less than birdcore.
#include <algorithm>
#include <cmath>
#include <numbers>
#include <vector>

#include "../../cpp/src/dsp/denormals.hpp"

struct Constants {
    double rate_hz, n_bands, n_levels, level_step_db, lowest_level_db, release_fraction,
        clearance_per_s, recovery_per_s, spread_bands, weight_per_s, leak_per_cycle, refractory_s;
};

/// Returns the number of cell spikes.
extern "C" long plain_onsets(const Constants* c, const double* centres_hz, const float* audio,
                             long n_samples) {
    const birdcore::FlushDenormals flush;
    const int n_bands = c->n_bands, n_levels = c->n_levels, spread = c->spread_bands;
    const double dt = 1 / c->rate_hz, turn = 2 * std::numbers::pi * dt;
    std::vector<float> pole_re, pole_im, gain, kept, needed;
    for (int b = 0; b < n_bands; ++b) {
        const double radius = std::exp(-turn * 1.019 * 24.7 * (0.00437 * centres_hz[b] + 1));
        pole_re.push_back(radius * std::cos(turn * centres_hz[b]));
        pole_im.push_back(radius * std::sin(turn * centres_hz[b]));
        gain.push_back(2 * std::pow(1 - radius, 4));
        kept.push_back(std::exp(-c->leak_per_cycle * std::clamp(centres_hz[b], 500., 3500.) * dt));
    }
    for (int l = 0; l < n_levels; ++l) {
        needed.push_back(std::pow(10, (c->lowest_level_db + l * c->level_step_db) / 20));
    }
    const float release = c->release_fraction, cleared = -std::expm1(-c->clearance_per_s * dt);
    const float recovered = -std::expm1(-c->recovery_per_s * dt);
    const float weight = c->weight_per_s * dt / (2 * spread + 1);
    const int refractory = std::lround(c->refractory_s / dt), n_cells = n_bands * n_levels;

    std::vector<float> re(4 * n_bands), im(4 * n_bands), input(n_levels);
    std::vector<float> available(n_cells, 1), cleft(n_cells), reuptake(n_cells), potential(n_cells);
    std::vector<int> resting(n_cells);
    long n_spikes = 0;
    for (long t = 0; t < n_samples; ++t) {
        for (int b = 0; b < n_bands; ++b) {
            const float before = re[4 * b + 3];
            float x = audio[t] * gain[b], y = 0;
            for (int i = 4 * b; i < 4 * b + 4; ++i) {
                x += pole_re[b] * re[i] - pole_im[b] * im[i];
                y += pole_re[b] * im[i] + pole_im[b] * re[i];
                re[i] = x;
                im[i] = y;
            }
            if (before >= 0 || x < 0) continue;
            const float envelope = std::sqrt(x * x + y * y);
            for (int l = 0; l < n_levels && envelope >= needed[l]; ++l) {
                cleft[b * n_levels + l] += release * available[b * n_levels + l];
                available[b * n_levels + l] *= 1 - release;
            }
        }
        for (int i = 0; i < n_cells; ++i) {
            const float taken_up = cleft[i] * cleared, returned = reuptake[i] * recovered;
            cleft[i] -= taken_up;
            reuptake[i] += taken_up - returned;
            available[i] += returned;
        }
        std::fill(input.begin(), input.end(), 0.0F);  // a running sum over neighbouring bands
        for (int b = -spread; b < n_bands; ++b) {
            if (b + spread < n_bands) {
                for (int l = 0; l < n_levels; ++l) input[l] += cleft[(b + spread) * n_levels + l];
            }
            if (b > spread) {
                for (int l = 0; l < n_levels; ++l)
                    input[l] -= cleft[(b - spread - 1) * n_levels + l];
            }
            if (b < 0) continue;
            for (int l = 0, i = b * n_levels; l < n_levels; ++l, ++i) {
                const float v = resting[i] > 0 ? 0 : potential[i] * kept[b] + weight * input[l];
                const bool fires = v >= 1;
                potential[i] = fires ? 0 : v;
                resting[i] = fires ? refractory : std::max(resting[i] - 1, 0);
                n_spikes += fires;
            }
        }
    }
    return n_spikes;
}
