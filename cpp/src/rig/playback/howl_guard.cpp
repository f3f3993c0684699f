#include "rig/playback/howl_guard.hpp"

#include <algorithm>

namespace birdcore {
namespace {

constexpr double kLimitedS = 0.5, kSteadyS = 2;  // longer than a syllable, and than most trills
constexpr double kSteadyRange = 4;               // 6 dB
constexpr double kClearStep = 10;                // 10 dB: above the room, or down when muted
constexpr double kClippedPower = 0.25, kUnseenExcess = 10;  // A clipping input hides the excess.
constexpr double kMargin = 0.5;                             // 6 dB

std::int64_t n_windows(double time_s, std::int64_t n_window, double rate_hz, std::int64_t fewest) {
    return std::max<std::int64_t>(fewest, std::llround(time_s * rate_hz) / n_window);
}

}  // namespace

HowlGuard::HowlGuard(std::int64_t n_round_trip, std::int64_t n_echo, double rate_hz)
    : n_window_(n_round_trip),
      n_echo_(n_echo),
      n_limited_windows_(n_windows(kLimitedS, n_window_, rate_hz, 4)),
      n_steady_windows_(n_windows(kSteadyS, n_window_, rate_hz, 8)) {}

bool HowlGuard::operator()(double heard, double limiter_gain) noexcept {
    Sound& s = sound_;
    if (s.n_summed >= 0) s.sum += heard * heard;
    s.limiter_gain = std::min(s.limiter_gain, limiter_gain);
    if (++s.n_summed == n_window_) {
        const double power = s.sum / static_cast<double>(n_window_);
        s.n_summed = 0;
        s.is_muted ? judge(power) : watch(power);
        s.sum = 0;
        s.limiter_gain = 1;
    }
    return !s.is_muted;
}

void HowlGuard::watch(double power) noexcept {
    Sound& s = sound_;
    s.power = power;
    s.room_power = std::min(s.room_power, power);
    s.n_limited = s.limiter_gain < 1 ? s.n_limited + 1 : 0;
    s.least_power = std::min(s.least_power, power);
    s.most_power = std::max(s.most_power, power);
    if (s.most_power > kSteadyRange * s.least_power || power <= kClearStep * s.room_power) {
        s.least_power = s.most_power = power;
        s.n_steady = 0;
    }
    if (++s.n_steady <= n_steady_windows_ && s.n_limited < n_limited_windows_) return;
    s.is_muted = true;
    s.n_summed = -2 * n_echo_;
    s.loop_excess = 1 / s.limiter_gain;  // A limiter in a loop settles where the loop's gain is 1.
    if (power > kClippedPower) s.loop_excess *= kUnseenExcess;
}

void HowlGuard::judge(double muted_power) noexcept {
    if (kClearStep * muted_power < sound_.power) gain_ *= kMargin / sound_.loop_excess;
    sound_ = {.room_power = muted_power};
}

}  // namespace birdcore
