#include "onset/trace.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "dsp/denormals.hpp"
#include "dsp/require.hpp"
#include "onset/model.hpp"
#include "onset/settings.hpp"

namespace birdcore {
namespace {

void append(SpikeColumns& columns, std::int64_t sample, std::size_t band, int level) {
    columns.sample.push_back(sample);
    columns.band.push_back(static_cast<std::int16_t>(band));
    columns.level.push_back(static_cast<std::int16_t>(level));
}

/// The model only counts each step's zero crossings. A second, equal bank finds their samples.
class CrossingFinder {
public:
    CrossingFinder(const OnsetConfig& config, double rate_hz, std::size_t step_samples)
        : bank_(band_centres_hz(config), rate_hz),
          n_bands_(config.n_bands),
          stride_(round_up(n_bands_)),
          output_((step_samples + 1) * stride_) {}

    void find(const OnsetStep& step, std::int64_t from_sample, SpikeColumns& spikes) {
        std::copy_n(&output_[output_.size() - stride_], stride_, output_.begin());
        bank_.process(step.samples, &output_[stride_]);
        for (std::size_t i = 0; i < step.samples.size(); ++i) {
            const auto sample =
                step.end_sample - static_cast<std::int64_t>(step.samples.size() - i);
            if (sample < from_sample) continue;
            const float* const before = &output_[i * stride_];
            for (std::size_t band = 0; band < n_bands_; ++band) {
                if (step.n_firing[band] > 0 && std::signbit(before[band]) &&
                    !std::signbit(before[band + stride_])) {
                    append(spikes, sample, band, static_cast<int>(step.n_firing[band]) - 1);
                }
            }
        }
    }

private:
    GammatoneBank bank_;
    std::size_t n_bands_, stride_;
    AlignedVector<float> output_;  // the last row of the step before, then this step's
};

}  // namespace

OnsetTrace trace_onsets(const OnsetConfig& config, double rate_hz, std::span<const float> audio,
                        std::int64_t nerve_from_sample) {
    OnsetModel model(config, rate_hz);
    const std::size_t step_samples = model.step_samples();
    CrossingFinder crossings(config, rate_hz, step_samples);
    OnsetTrace trace;
    // One step a call, so that the vectors grow, and may throw, outside the model.
    for (; audio.size() >= step_samples; audio = audio.subspan(step_samples)) {
        std::optional<Onset> onset;
        OnsetStep step{};
        model.process(
            audio.first(step_samples), [&](const Onset& found) { onset = found; },
            [&](const OnsetStep& taken) { step = taken; });
        if (onset) trace.onsets.push_back(*onset);
        trace.activity_db.push_back(step.activity_db);
        for (const CellSpike& spike : step.cell_spikes) {
            append(trace.cells, step.end_sample, spike.band, spike.level);
        }
        if (nerve_from_sample < step.end_sample + std::ssize(audio)) {
            crossings.find(step, nerve_from_sample, trace.nerve);
        }
    }
    return trace;
}

std::vector<std::int64_t> merge_again(const OnsetConfig& config, double rate_hz,
                                      std::span<const std::int64_t> spike_samples,
                                      std::span<const std::int16_t> spike_bands,
                                      std::span<const float> activity_db) {
    const auto step_samples = static_cast<std::int64_t>(onset_step_samples(config, rate_hz));
    require(
        spike_samples.size() == spike_bands.size() &&
            std::ranges::all_of(spike_bands, [&](int b) { return b >= 0 && b < config.n_bands; }),
        "every spike needs a sample, and a band below ", config.n_bands);
    const FlushDenormals flush;
    SecondLayer layer(config, static_cast<double>(step_samples) / rate_hz);
    std::vector<std::int64_t> onsets;
    std::vector<CellSpike> spikes;
    std::size_t next = 0;
    std::int64_t sample = 0;
    for (const float activity : activity_db) {
        sample += step_samples;
        spikes.clear();
        for (; next < spike_samples.size() && spike_samples[next] <= sample; ++next) {
            spikes.push_back({static_cast<std::uint16_t>(spike_bands[next]), 0});
        }
        if (layer.advance(spikes, activity)) {
            onsets.push_back(
                std::max<std::int64_t>(0, sample - std::llround(layer.age_s() * rate_hz)));
            onsets.push_back(sample);
        }
    }
    return onsets;
}

}  // namespace birdcore
