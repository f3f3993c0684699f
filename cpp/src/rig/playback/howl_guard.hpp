#pragma once

#include <cmath>
#include <cstdint>

namespace birdcore {

/// Breaks a loop from the speaker back to the microphone, and lowers the gain until it stays
/// broken.
///
/// A loop that feeds itself either grows until the limiter holds it, or stays at one level. On
/// either sign the output is muted for a moment. If the microphone then falls quiet, the sound was
/// the rig's own, and the gain is cut for good: one that came back would howl again.
class HowlGuard {
public:
    /// `n_round_trip` samples cover the playback's delay and the way back, of which `n_echo` is the
    /// way back alone.
    HowlGuard(std::int64_t n_round_trip, std::int64_t n_echo, double rate_hz);

    /// Takes a sample of the microphone, and the limiter's gain. Returns whether to play on.
    bool operator()(double heard, double limiter_gain) noexcept;
    /// What has been cut for good.
    [[nodiscard]] double gain() const noexcept { return gain_; }
    /// Forgets the sound, and keeps the gain.
    void reset() noexcept { sound_ = {}; }

private:
    void watch(double power) noexcept;
    void judge(double muted_power) noexcept;

    std::int64_t n_window_, n_echo_, n_limited_windows_, n_steady_windows_;
    double gain_ = 1;
    struct Sound {
        std::int64_t n_summed = 0;  // negative while the echo of a muted output dies away
        double sum = 0, limiter_gain = 1;
        double power = 0, room_power = HUGE_VAL, loop_excess = 1;
        double least_power = 0, most_power = 0;  // of the windows that have been steady
        std::int64_t n_limited = 0, n_steady = 0;
        bool is_muted = false;
    } sound_;
};

}  // namespace birdcore
