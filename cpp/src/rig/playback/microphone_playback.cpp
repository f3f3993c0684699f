#include "rig/playback/microphone_playback.hpp"

#include <algorithm>
#include <cmath>

namespace birdcore {
namespace {

constexpr double kFadeS = 0.001, kShortestEchoS = 0.05;

HowlGuard guard_for(std::int64_t delay_samples, std::int64_t guard_samples, double rate_hz) {
    const auto n_echo =
        std::max<std::int64_t>(guard_samples, std::llround(kShortestEchoS * rate_hz));
    return {delay_samples + std::llround(PitchShifter::kMostAddedS * rate_hz) + n_echo, n_echo,
            rate_hz};
}

}  // namespace

MicrophonePlayback::MicrophonePlayback(const Config& config, std::int64_t guard_samples,
                                       double rate_hz)
    : remove_offset_(Biquad::highpass(20, rate_hz)),
      shifter_(config.shift_cents, config.delay_samples, rate_hz),
      limiter_(config.max_level_db, rate_hz),
      guard_(guard_for(config.delay_samples, guard_samples, rate_hz)),
      gain_(std::pow(10, config.gain_db / 20)),
      fade_step_(1 / (kFadeS * rate_hz)) {}

float MicrophonePlayback::operator()(float heard, bool is_on) noexcept {
    const double sound = remove_offset_(std::isfinite(heard) ? std::clamp(heard, -1.0F, 1.0F) : 0);
    const float shifted = shifter_(static_cast<float>(sound));
    // While it is off there is no loop, and a sound that ends by itself must not be taken for one.
    if (!is_on) guard_.reset();
    const bool is_wanted = is_on && guard_(sound, limiter_.gain());
    fade_ = std::clamp(fade_ + (is_wanted ? fade_step_ : -fade_step_), 0.0, 1.0);
    return static_cast<float>(limiter_(shifted * gain_ * guard_.gain() * fade_));
}

double MicrophonePlayback::cut_db() const noexcept { return -20 * std::log10(guard_.gain()); }

void MicrophonePlayback::reset() noexcept {
    remove_offset_.reset();
    shifter_.reset();
    limiter_.reset();
    guard_.reset();
    fade_ = 0;
}

}  // namespace birdcore
