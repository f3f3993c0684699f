#include "rig/engine/syllable_timer.hpp"

#include <algorithm>
#include <cmath>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

constexpr double kStepS = 0.00025;
constexpr double kSmoothing = 0.25;  // per step: a time constant of about 1 ms
constexpr double kLongestS = 2;

constexpr double kAboveRoom = 5;         // 7 dB
constexpr double kBelowPeak = 0.0003;    // 35 dB: below this it is the cage ringing, not the bird
constexpr double kQuietestRoom = 1e-10;  // -100 dB, so that digital silence is not the room
constexpr double kRoomRise = 1.0002;     // per step: 3.5 dB a second, too slow to follow song
constexpr double kRoomFall = 0.02;       // per step: it settles within a gap between syllables
constexpr double kRoomSettlesS = 0.01;

double lowpass_hz(const SyllableTimer::Config& config, double rate_hz) {
    const double max_hz = std::min(config.max_hz, 0.45 * rate_hz);
    require(config.min_hz > 0 && config.min_hz < max_hz, "the duration's min_hz is ", config.min_hz,
            "; it must be above 0 and below ", max_hz);
    return max_hz;
}

}  // namespace

SyllableTimer::SyllableTimer(const Config& config, double rate_hz)
    : config_(config),
      rate_hz_(rate_hz),
      step_samples_(std::max<std::int64_t>(1, std::llround(kStepS * rate_hz))),
      remove_offset_(Biquad::highpass(20, rate_hz)),
      highpass_(Biquad::highpass(config.min_hz, rate_hz)),
      lowpass_(Biquad::lowpass(lowpass_hz(config, rate_hz), rate_hz)),
      fixed_threshold_(std::pow(10.0, config.threshold_db.value_or(0) / 10)) {}

void SyllableTimer::process(std::span<const float> block, Callback<const Edge&> on_edge) noexcept {
    for (const float raw : block) {
        const double total = remove_offset_(std::isfinite(raw) ? raw : 0.0);
        const double band = lowpass_(highpass_(total));
        state_.total_sum += total * total;
        state_.band_sum += band * band;
        ++state_.sample;
        if (++state_.n_summed == step_samples_) step(on_edge);
    }
}

bool SyllableTimer::is_sounding(double step_power) noexcept {
    State& s = state_;
    if (static_cast<double>(s.sample) < kRoomSettlesS * rate_hz_) {
        s.room_power = s.band_power;
    } else if (s.band_power < s.room_power) {
        s.room_power += kRoomFall * (s.band_power - s.room_power);
    } else {
        s.room_power *= kRoomRise;
    }
    s.room_power = std::max(s.room_power, kQuietestRoom);
    s.peak_power = std::max(s.peak_power * (s.began ? 1 : 1 - kRoomFall), s.band_power);

    const double threshold = config_.threshold_db
                                 ? fixed_threshold_
                                 : std::max(kAboveRoom * s.room_power, kBelowPeak * s.peak_power);
    // The step itself must be loud too, or the smoothing would lengthen every syllable.
    return std::min(s.band_power, step_power) > threshold &&
           s.band_power > config_.min_band_share * s.total_power;
}

void SyllableTimer::step(Callback<const Edge&> on_edge) noexcept {
    State& s = state_;
    const auto n = static_cast<double>(s.n_summed);
    const double step_power = s.band_sum / n;
    s.band_power += kSmoothing * (step_power - s.band_power);
    s.total_power += kSmoothing * ((s.total_sum / n) - s.total_power);
    s.band_sum = s.total_sum = 0;
    s.n_summed = 0;

    const auto seconds = [this](std::int64_t samples) {
        return static_cast<double>(samples) / rate_hz_;
    };
    if (is_sounding(step_power)) s.last_sounding = s.sample;
    if (!s.began) {
        if (s.last_sounding != s.sample) return;
        s.began = s.sample - step_samples_;
        on_edge({s.sample, true, s.last_ended ? seconds(*s.began - *s.last_ended) : std::nan("")});
    } else if (seconds(s.sample - s.last_sounding) > config_.min_gap_s) {
        on_edge({s.sample, false, seconds(s.last_sounding - *s.began)});
        s.began.reset();
        s.last_ended = s.last_sounding;
    } else if (seconds(s.sample - *s.began) > kLongestS) {  // the room itself has become louder
        on_edge({s.sample, false, std::nan("")});
        s.began.reset();
        s.last_ended.reset();
        s.room_power = s.band_power;
    }
}

void SyllableTimer::reset() noexcept {
    remove_offset_.reset();
    highpass_.reset();
    lowpass_.reset();
    state_ = {};
}

}  // namespace birdcore
