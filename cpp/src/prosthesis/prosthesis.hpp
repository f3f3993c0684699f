// The vocal prosthesis of Arneodo et al. (2012): a muted bird's air-sac pressure plays its song.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "birdcore/callback.hpp"
#include "birdcore/syrinx/voice.hpp"
#include "prosthesis/decimator.hpp"
#include "prosthesis/pressure_listener.hpp"

namespace birdcore {

class Prosthesis {
public:
    struct Config {
        ListenerConfig listener;
        bool inverted = false;  ///< The sensor's signal falls when the bird breathes out.
        VoiceConfig voice;      ///< Its rate_hz is that of both the pressure and the sound.
        std::vector<TimedGesture> gestures;  ///< One motif, with its onset at time 0.
        double delay_s = 0;                  ///< Altered feedback: the sound comes this much later.
    };

    struct Event {
        MotifChange change;
        std::int64_t sample;  ///< The first of the sound that it affects, before any delay_s.
        double motif_s;       ///< Where in the motif the bird was.
        double correlation;
    };

    explicit Prosthesis(const Config& config);

    /// Overwrites `sound`, which is as long as `pressure`. `on_pressure` gets the 500 Hz signal.
    void process(std::span<const float> pressure, std::span<float> sound,
                 Callback<const Event&> on_event, Callback<float> on_pressure = {}) noexcept;

    /// After a gap in the input: ends the motif and forgets the pressure. The sample count goes on.
    void interrupt(Callback<const Event&> on_event) noexcept;

private:
    void render(std::span<float> sound) noexcept;
    void steer(MotifChange change) noexcept;
    void silence() noexcept;
    bool is_silent_at(double time_s) const noexcept;
    double bird_s() const noexcept { return listener_.position() / kPressureRateHz; }

    PressureDecimator decimator_;
    PressureListener listener_;
    Voice voice_;
    std::vector<TimedGesture> gestures_;
    float sign_;
    double rate_hz_, ring_s_, voice_latency_s_, quiet_gain_ = 0;
    std::vector<float> delay_line_;
    std::size_t delay_at_ = 0;
    bool is_playing_ = false;
    std::int64_t n_samples_ = 0;
    std::int64_t rest_from_ = 0;  // the voice has died away by this sample, and need not be run
};

}  // namespace birdcore
