// A look inside the onset model, for plots and for fitting. Not for the audio thread.
#pragma once

#include <birdcore/onset/onset_detector.hpp>
#include <cstdint>
#include <span>
#include <vector>

namespace birdcore {

/// Spikes in order of time, as columns. Samples count from the start of the audio.
struct SpikeColumns {
    std::vector<std::int64_t> sample;
    std::vector<std::int16_t> band;
    std::vector<std::int16_t> level;
};

struct OnsetTrace {
    SpikeColumns nerve;  ///< one row per zero crossing: `level` fired, and so did all below it
    SpikeColumns cells;  ///< dated by the end of their step
    std::vector<float> activity_db;  ///< by step
    std::vector<Onset> onsets;
};

/// Runs the model over the audio. Nerve spikes are many, so only those from `nerve_from_sample` on
/// are kept.
OnsetTrace trace_onsets(const OnsetConfig& config, double rate_hz, std::span<const float> audio,
                        std::int64_t nerve_from_sample);

/// Runs only the second layer, on a trace's cell spikes and activity. Returns pairs of
/// `start_sample` and `sample`.
std::vector<std::int64_t> merge_again(const OnsetConfig& config, double rate_hz,
                                      std::span<const std::int64_t> spike_samples,
                                      std::span<const std::int16_t> spike_bands,
                                      std::span<const float> activity_db);

}  // namespace birdcore
