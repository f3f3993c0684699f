#pragma once

#include <cstdint>

#include "dsp/biquad.hpp"
#include "rig/playback/howl_guard.hpp"
#include "rig/playback/level_limiter.hpp"
#include "rig/playback/pitch_shifter.hpp"

namespace birdcore {

/// The bird's own microphone, delayed or shifted in pitch, as in Sober and Brainard (2009).
class MicrophonePlayback {
public:
    struct Config {
        std::int64_t delay_samples = 0;
        std::int64_t duration_samples = 0;  ///< of each delivery; 0 if it plays always
        double shift_cents = 0;
        double gain_db = 0;
        double max_level_db = 0;
    };

    /// `guard_samples` covers the way from the output back to the input.
    MicrophonePlayback(const Config& config, std::int64_t guard_samples, double rate_hz);

    /// Takes every sample, and returns what to play. It fades in and out as `is_on` changes.
    float operator()(float heard, bool is_on) noexcept;
    [[nodiscard]] bool is_sounding() const noexcept { return fade_ > 0; }
    /// By how much the gain has been lowered to stop a howl.
    [[nodiscard]] double cut_db() const noexcept;
    void reset() noexcept;

private:
    Biquad remove_offset_;
    PitchShifter shifter_;
    LevelLimiter limiter_;
    HowlGuard guard_;
    double gain_, fade_step_;
    double fade_ = 0;
};

}  // namespace birdcore
