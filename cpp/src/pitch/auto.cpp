// The default tracker: the dips of YIN's difference function at a finer rate, joined by Viterbi.
// All costs are on the scale of aperiodicity.
#include <algorithm>
#include <cmath>

#include "pitch/frames.hpp"
#include "pitch/method.hpp"
#include "pitch/path.hpp"
#include "pitch/periodicity.hpp"
#include "pitch/voicing.hpp"

namespace birdcore::pitch {
namespace {

/// Noise under a narrow formant repeats loosely at the formant's frequency, but a whistle repeats
/// closely. A high candidate therefore pays twice for any aperiodicity beyond a whistle's.
float formant_cost(PitchEstimate candidate) {
    constexpr float kWhistleAperiodicity = 0.2F, kFromHz = 1500, kFullHz = 3000;
    return ramp(candidate.f0_hz, kFromHz, kFullHz) *
           std::max(0.0F, candidate.aperiodicity - kWhistleAperiodicity);
}

/// Low noise deepens the dip at twice the period by chance, and more so the noisier the frame.
/// A candidate therefore yields to one an octave above it that repeats nearly as well.
float subharmonic_cost(PitchEstimate candidate, std::span<const PitchEstimate> rivals) {
    constexpr float kNearlyAsWell = 1.4F, kOctaveTolerance = 0.04F;
    const float limit = kNearlyAsWell * candidate.aperiodicity;
    float cost = 0;
    for (const PitchEstimate& rival : rivals) {
        const float mistuning_hz = std::abs(rival.f0_hz - 2 * candidate.f0_hz);
        if (mistuning_hz < kOctaveTolerance * candidate.f0_hz) {
            cost = std::max(cost, limit - rival.aperiodicity);
        }
    }
    return cost;
}

class Auto final : public Method {
public:
    Auto(const MethodSettings& settings, bool keep_echoes)
        : hop_s_(settings.hop_samples / settings.rate_hz),
          fine_(settings.rate_hz, settings.range),
          periodicity_(fine_, settings.window_s),
          frames_({.hop = hop_s_ * fine_.rate_hz(),
                   .reach = periodicity_.reach(),
                   .max_piece = fine_.max_output(),
                   .offset = fine_.latency_input_samples() * fine_.rate_hz() / settings.rate_hz,
                   .n_together = kBatch}),
          voicing_(hop_s_, keep_echoes),
          path_(hop_s_),
          latency_samples_((kBatch + path_.latency_frames()) * settings.hop_samples +
                           fine_.latency_input_samples() +
                           to_samples(periodicity_.reach() / fine_.rate_hz(), settings.rate_hz)) {}

    void process(std::span<const float> piece, Callback<PitchEstimate> report) noexcept override {
        for (frames_.append(fine_.process(piece)); frames_.ready(); frames_.advance()) {
            std::array<const float*, kBatch> centres{};
            for (std::size_t i = 0; i < kBatch; ++i) centres[i] = frames_.centre(i);
            const Evidence evidence = periodicity_.measure(centres);
            for (std::size_t i = 0; i < kBatch; ++i) path_.push(choices(evidence, i), report);
        }
    }

    void reset() noexcept override {
        fine_.reset();
        frames_.reset();
        voicing_.reset();
        path_.reset();
    }

    std::size_t latency_samples() const noexcept override { return latency_samples_; }

private:
    Choices choices(const Evidence& evidence, std::size_t frame) noexcept {
        const Dips& dips = evidence.dips;
        Choices choices{};
        for (std::size_t k = 0; k < kCandidates; ++k) {
            choices.estimate[k] = {static_cast<float>(fine_.rate_hz()) / dips.lag_samples[k][frame],
                                   std::min(dips.depth[k][frame], 1.0F)};
        }
        const std::span candidates(choices.estimate.data(), kCandidates);
        for (std::size_t k = 0; k < kCandidates; ++k) {
            choices.cost[k] = dips.cost[k][frame] + formant_cost(candidates[k]) +
                              subharmonic_cost(candidates[k], candidates);
        }
        choices.estimate.back() = {kNoPitch, candidates[0].aperiodicity};
        choices.cost.back() = voicing_.unvoiced_cost(evidence.power[frame],
                                                     evidence.dullness[frame], candidates[0].f0_hz);
        return choices;
    }

    double hop_s_;
    FineSignal fine_;
    Periodicity periodicity_;
    Frames frames_;
    Voicing voicing_;
    Path path_;
    std::size_t latency_samples_;
};

}  // namespace

std::unique_ptr<Method> make_auto(const MethodSettings& settings, bool keep_echoes) {
    return std::make_unique<Auto>(settings, keep_echoes);
}

}  // namespace birdcore::pitch
