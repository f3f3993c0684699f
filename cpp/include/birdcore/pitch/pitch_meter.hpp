#pragma once

#include <cstddef>
#include <memory>
#include <span>

namespace birdcore {

struct PitchEstimate {
    float f0_hz;         ///< NaN when the sound is unvoiced.
    float aperiodicity;  ///< Share of the power that does not repeat: 0 for a tone, 1 for noise.
};

/// Causal pitch for feedback: feed it every block, and ask for the pitch of the window that ends at
/// a chosen sample. An estimate uses no later audio. One thread at a time.
class PitchMeter {
public:
    struct Config {
        double rate_hz = 0;
        double window_s = 0.016;  ///< Sound measured. Must hold 2.5 periods of `min_hz`.
        double min_hz = 0;        ///< 0: 250 Hz, or the lowest pitch that the window holds.
        double max_hz = 0;        ///< 0: 11 kHz, or the highest pitch that the rate holds.
        double history_s = 0.1;   ///< How far in the past a window may end.
    };

    /// Does all the allocation. Throws std::invalid_argument with the bad value and a usable one.
    explicit PitchMeter(const Config& config);
    PitchMeter(PitchMeter&&) noexcept;
    PitchMeter& operator=(PitchMeter&&) noexcept;
    PitchMeter(const PitchMeter&) = delete;
    PitchMeter& operator=(const PitchMeter&) = delete;
    ~PitchMeter();

    void process(std::span<const float> block) noexcept;
    /// Pitch of the window that ends `samples_ago` before the end of the audio fed so far.
    /// Unvoiced if that is further back than `history_s`.
    PitchEstimate estimate(std::size_t samples_ago = 0) noexcept;
    void reset() noexcept;  ///< As if newly constructed.
    /// How long before the window's end lies the moment that an estimate describes.
    std::size_t latency_samples() const noexcept;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace birdcore
