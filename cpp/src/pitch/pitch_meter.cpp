#include "birdcore/pitch/pitch_meter.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dsp/denormals.hpp"
#include "dsp/require.hpp"
#include "pitch/periodicity.hpp"

namespace birdcore {
namespace {

using namespace pitch;

constexpr double kMinPeriods = 2.5;  // in the window

// More than the tracker's, since no neighbouring frames argue against a subharmonic.
constexpr double kCostPerOctave = 0.03;
constexpr float kCleanBelow = 0.15F;  // aperiodicity

/// The most aperiodicity that counts as voiced. The shorter the window, the better noise repeats.
float voicing_limit(double window_s) {
    return std::lerp(0.45F, 0.6F, ramp(static_cast<float>(window_s), 0.008F, 0.016F));
}

Range meter_range(const PitchMeter::Config& config) {
    require(config.window_s >= 0.002 && config.window_s <= 0.2, "the pitch window is ",
            config.window_s, " s; use 0.002 to 0.2 s");
    require(config.history_s >= 0 && config.history_s <= 10, "history_s is ", config.history_s,
            "; use 0 to 10");
    const double lowest_hz = kMinPeriods / config.window_s;
    const Range range = checked_range(config.rate_hz, {config.min_hz, config.max_hz},
                                      std::max(kDefaultMinHz, lowest_hz));
    require(range.min_hz >= lowest_hz, "a window of ", config.window_s,
            " s is too short for a min_hz of ", range.min_hz, "; use a min_hz of at least ",
            std::ceil(lowest_hz), " or a window of at least ",
            std::ceil(1e4 * kMinPeriods / range.min_hz) / 1e4, " s");
    return range;
}

}  // namespace

struct PitchMeter::State {
    explicit State(const Config& config)
        : fine(config.rate_hz, meter_range(config)),
          fine_per_input(fine.rate_hz() / config.rate_hz),
          window_samples(to_samples(config.window_s, config.rate_hz)),
          history_samples(to_samples(config.history_s, config.rate_hz)),
          lags(fine.lags(kCostPerOctave)),
          limits(fine.lag_limits()),
          voiced_below(voicing_limit(config.window_s)),
          // The interpolation filter reaches to both sides, and its reach is part of the window.
          n_fine(std::max<double>(
              (window_samples - 2.0 * fine.latency_input_samples()) * fine_per_input,
              1.5 * lags.back().samples)),
          history(n_fine + to_samples(history_samples, fine_per_input) + 1, fine.max_output()),
          combs(n_fine + kMaxLanes),
          differences(lags.size()) {
        const std::size_t n_mean = to_samples(kRumbleMeanS, fine.rate_hz());
        if (n_fine >= n_mean + 1.5 * lags.back().samples) damped.resize(n_fine - n_mean);
    }

    /// The pitch of the cheapest dip of the whole window's difference function.
    PitchEstimate measure(std::span<const float> window) noexcept {
        const std::size_t n_combs = fine.n_combs(), n_each = window.size() / n_combs;
        const float* first = &window[window.size() % n_combs];
        for (std::size_t comb = 0; comb < n_combs; ++comb) {
            for (std::size_t i = 0; i < n_each; ++i)
                combs[comb * n_each + i] = first[i * n_combs + comb];
        }
        for (std::size_t i = 0; i < lags.size(); ++i) {
            const auto divisor = static_cast<int>(n_combs);  // 64-bit division is far slower
            const int rows = lags[i].samples / divisor, comb = lags[i].samples % divisor;
            differences[i][0] = kernels.mean_squared_difference(
                combs.data(), &combs[comb * n_each + rows], n_each - rows);
        }
        Dips dips{};
        kernels.find_dips(differences.data(), lags.data(), lags.size(), limits, dips);
        const float aperiodicity = std::min(dips.depth[0][0], 1.0F);
        const float dull = dullness(differences.data(), lags, fine.rate_hz())[0];
        if (aperiodicity > std::lerp(voiced_below, kCleanBelow, dull))
            return {kNoPitch, aperiodicity};
        return {static_cast<float>(fine.rate_hz() / dips.lag_samples[0][0]), aperiodicity};
    }

    /// The window less its moving mean, and shorter by the length of that mean.
    std::span<const float> without_rumble(std::span<const float> window) noexcept {
        const std::size_t n_mean = window.size() - damped.size();
        const double per_sample = 1.0 / n_mean;
        double total = std::accumulate(window.data(), window.data() + n_mean, 0.0);
        for (std::size_t i = 0; i < damped.size(); ++i) {
            damped[i] = window[i + n_mean / 2] - static_cast<float>(total * per_sample);
            total += window[i + n_mean] - static_cast<double>(window[i]);
        }
        return damped;
    }

    const PitchKernels& kernels = select_pitch_kernels();
    FineSignal fine;
    double fine_per_input;
    std::size_t window_samples, history_samples;
    std::vector<Lag> lags;
    LagLimits limits;
    float voiced_below;
    std::size_t n_fine;  // the window, in fine samples
    SlidingBuffer history;
    AlignedVector<float> combs;
    AlignedVector<Row> differences;  // only the first lane is used
    std::vector<float> damped;       // empty if the window is too short to lose its ends
};

PitchMeter::PitchMeter(const Config& config) : state_(std::make_unique<State>(config)) {}
PitchMeter::PitchMeter(PitchMeter&&) noexcept = default;
PitchMeter& PitchMeter::operator=(PitchMeter&&) noexcept = default;
PitchMeter::~PitchMeter() = default;

void PitchMeter::process(std::span<const float> block) noexcept {
    const FlushDenormals flush;
    for (std::size_t at = 0; at < block.size(); at += kMaxPiece) {
        const auto piece = block.subspan(at, std::min(kMaxPiece, block.size() - at));
        state_->history.append(state_->fine.process(piece));
    }
}

PitchEstimate PitchMeter::estimate(std::size_t samples_ago) noexcept {
    State& state = *state_;
    if (samples_ago > state.history_samples) return kUnvoiced;
    const FlushDenormals flush;
    const auto fine_ago =
        static_cast<std::size_t>(std::ceil(samples_ago * state.fine_per_input - 1e-6));
    const std::span window(state.history.end() - fine_ago - state.n_fine, state.n_fine);
    const PitchEstimate plain = state.measure(window);
    // Only a clean sound can be a hoot. Any other may be a harmonic stack under low noise.
    if (plain.aperiodicity < kCleanBelow || state.damped.empty()) return plain;
    return state.measure(state.without_rumble(window));
}

void PitchMeter::reset() noexcept {
    state_->fine.reset();
    state_->history.reset();
}

std::size_t PitchMeter::latency_samples() const noexcept { return state_->window_samples / 2; }

}  // namespace birdcore
