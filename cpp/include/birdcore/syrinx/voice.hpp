// A songbird's voice: labia, trachea, cavity and beak, driven by motor gestures.
#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "birdcore/syrinx/voice_config.hpp"

namespace birdcore {

/// The default is silence. Alpha = 0.15 with beta from 0.002 to 3.2 sings from 0.4 to 7 kHz.
struct Gesture {
    double alpha = -0.15;  // air-sac pressure: sings above 0
    double beta = 0.15;    // syringeal tension: raises the pitch
    double gain = 0;       // 1 gives about 0.02 rms
};

/// One row of a table of gestures, which is interpolated linearly.
struct TimedGesture {
    double time_s = 0;
    Gesture gesture;
};

/// What the voice kept from the loudspeaker since it was last reset.
struct VoiceFaults {
    std::int64_t n_diverged = 0;  // times the labia ran away and were restarted, muted
    double first_diverged_s = 0;  // on the clock of Voice::time_s()
    double peak = 0;              // before the limiter; above max_peak, the limiter has acted
    double peak_s = 0;
};

/// Only the constructor allocates or throws (std::invalid_argument). Call the rest from one thread.
/// The output is always finite and within max_peak, and does not depend on the block size.
class Voice {
public:
    explicit Voice(const VoiceConfig& config = {});
    ~Voice();
    Voice(Voice&&) noexcept;
    Voice& operator=(Voice&&) noexcept;
    Voice(const Voice&) = delete;
    Voice& operator=(const Voice&) = delete;

    /// Glides to `gesture` and holds it. One that is not finite acts as stop().
    void set_gesture(const Gesture& gesture) noexcept;

    /// Glides into `table` at `from_s` and follows it; outside its rows the voice is silent. Times
    /// must not decrease. The table is borrowed until the next set_gesture, play, stop or reset.
    void play(std::span<const TimedGesture> table, double from_s = 0) noexcept;

    /// Fades out within glide_s.
    void stop() noexcept;

    /// Overwrites `out` with the next samples.
    void process(std::span<float> out) noexcept;

    /// Starts afresh with the labia settled at `gesture`. Costs as much as 50 ms of sound.
    void reset() noexcept;
    void reset(const Gesture& gesture) noexcept;

    /// From a gesture to its sound: the delay of the anti-aliasing filter.
    [[nodiscard]] int latency_samples() const noexcept;

    /// The place in the table last played, or else the time since the last reset.
    [[nodiscard]] double time_s() const noexcept;

    [[nodiscard]] VoiceFaults faults() const noexcept;

private:
    class Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace birdcore
