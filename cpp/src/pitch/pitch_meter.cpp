#include "birdcore/pitch/pitch_meter.hpp"

#include <algorithm>
#include <cmath>

#include "dsp/denormals.hpp"
#include "dsp/require.hpp"
#include "pitch/fine_signal.hpp"

namespace birdcore {
namespace {

using namespace pitch;

constexpr double kMinPeriods = 2.5;  // in the window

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
          lags(fine.lags(0.03)),
          rules(fine.dip_rules(0.03)),
          // The interpolation filter reaches to both sides, and its reach is part of the window.
          n_fine(std::max<double>(
              (window_samples - 2.0 * fine.latency_input_samples()) * fine_per_input,
              1.5 * lags.back().samples)),
          history(n_fine + to_samples(history_samples + 1, fine_per_input), fine.max_output()),
          differences(lags.size()) {}

    const PitchKernels& kernels = select_pitch_kernels();
    FineSignal fine;
    double fine_per_input;
    std::size_t window_samples, history_samples;
    std::vector<Lag> lags;
    DipRules rules;
    std::size_t n_fine;  // the window, in fine samples
    SlidingBuffer history;
    std::vector<Row> differences;  // only the first lane is used
    float voiced = 0.6;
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
    State& s = *state_;
    if (samples_ago > s.history_samples) return kUnvoiced;
    const FlushDenormals flush;
    const auto fine_ago =
        static_cast<std::size_t>(std::ceil(samples_ago * s.fine_per_input - 1e-6));
    const float* window = s.history.end() - fine_ago - s.n_fine;
    for (std::size_t i = 0; i < s.lags.size(); ++i) {
        const int lag = s.lags[i].samples;
        s.differences[i][0] =
            s.kernels.mean_squared_difference(window, window + lag, s.n_fine - lag);
    }
    Dips dips{};
    s.kernels.find_dips(s.differences.data(), s.lags.data(), s.lags.size(), s.rules, dips);
    const float aperiodicity = std::min(dips.depth[0][0], 1.0F);
    if (aperiodicity > s.voiced) return {kNoPitch, aperiodicity};
    return {static_cast<float>(s.fine.rate_hz() / dips.lag_samples[0][0]), aperiodicity};
}

void PitchMeter::reset() noexcept {
    state_->fine.reset();
    state_->history.reset();
}

std::size_t PitchMeter::latency_samples() const noexcept { return state_->window_samples / 2; }

}  // namespace birdcore
