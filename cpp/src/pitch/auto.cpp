// The default tracker: the dips of YIN's difference function at a finer rate, joined by Viterbi.
// All costs are on the scale of aperiodicity.
#include <algorithm>
#include <cmath>
#include <numbers>

#include "pitch/frames.hpp"
#include "pitch/method.hpp"
#include "pitch/path.hpp"
#include "pitch/periodicity.hpp"

namespace birdcore::pitch {
namespace {

constexpr float kUnvoicedCost = 0.55F, kUnvoicedCostIfDull = 0.25F;
constexpr float kEchoDiscount = 0.8F;  // off the unvoiced cost; an echo is as periodic as its note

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

/// Tells reverberation by its level: far below a peak that is forgotten as fast as a room rings
/// down. A note that fades more slowly than that takes the peak down with it, and is kept.
class EchoGate {
public:
    explicit EchoGate(double hop_s) : decay_db_(static_cast<float>(kDecayDbPerS * hop_s)) {}

    /// 0 if the next frame is direct sound, rising to 1 if it is surely an echo.
    float next(float power) noexcept {
        const float level_db = 10 / std::numbers::ln10_v<float> * std::log(power + kSilentPower);
        peak_db_ = std::max(level_db, peak_db_ - decay_db_);
        return ramp(peak_db_ - level_db, kMaybeEchoDb, kSurelyEchoDb);
    }
    void reset() noexcept { peak_db_ = kNoPeakDb; }

private:
    static constexpr float kDecayDbPerS = 200, kMaybeEchoDb = 8, kSurelyEchoDb = 16;
    static constexpr float kNoPeakDb = -300;
    float decay_db_, peak_db_ = kNoPeakDb;
};

class Auto final : public Method {
public:
    Auto(const MethodSettings& settings, bool keep_echoes)
        : hop_s_(settings.hop_samples / settings.rate_hz),
          keep_echoes_(keep_echoes),
          fine_(settings.rate_hz, settings.range),
          periodicity_(fine_, settings.window_s),
          frames_({.hop = hop_s_ * fine_.rate_hz(),
                   .reach = periodicity_.reach(),
                   .max_piece = fine_.max_output(),
                   .offset = fine_.latency_input_samples() * fine_.rate_hz() / settings.rate_hz,
                   .n_together = kBatch}),
          gate_(hop_s_),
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
        gate_.reset();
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
        const float echo = keep_echoes_ ? 0 : gate_.next(evidence.power[frame]);
        choices.estimate.back() = {kNoPitch, choices.estimate[0].aperiodicity};
        choices.cost.back() =
            std::lerp(kUnvoicedCost, kUnvoicedCostIfDull, evidence.dullness[frame]) -
            kEchoDiscount * echo;
        return choices;
    }

    double hop_s_;
    bool keep_echoes_;
    FineSignal fine_;
    Periodicity periodicity_;
    Frames frames_;
    EchoGate gate_;
    Path path_;
    std::size_t latency_samples_;
};

}  // namespace

std::unique_ptr<Method> make_auto(const MethodSettings& settings, bool keep_echoes) {
    return std::make_unique<Auto>(settings, keep_echoes);
}

}  // namespace birdcore::pitch
