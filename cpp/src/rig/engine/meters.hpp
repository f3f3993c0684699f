#pragma once

#include <birdcore/pitch/pitch_meter.hpp>
#include <span>
#include <vector>

#include "dsp/sliding_buffer.hpp"
#include "rig/engine/engine_config.hpp"

namespace birdcore {

/// Measures one microphone: pitch and level in windows that end in the latest piece.
class Meters {
public:
    Meters(const BirdConfig& bird, double rate_hz);

    /// Takes the bird's channel from at most kMaxPiece interleaved frames, and returns it.
    std::span<const float> take(const float* frames, std::size_t n_frames,
                                std::size_t n_channels) noexcept;
    /// The latest samples, at most those of the last piece.
    [[nodiscard]] std::span<const float> latest(std::size_t n) const noexcept {
        return {recent_.end() - n, n};
    }
    void reset() noexcept;

    /// NaN when unvoiced.
    double pitch_hz(std::size_t rule, std::size_t samples_ago) noexcept;
    /// RMS about the mean, in dB below full scale.
    [[nodiscard]] double level_db(std::size_t n_window, std::size_t samples_ago) const noexcept;

private:
    std::size_t channel_;
    SlidingBuffer recent_;
    std::vector<PitchMeter> pitch_meters_;  // rules with the same settings share one
    std::vector<std::size_t> meter_of_rule_;
};

}  // namespace birdcore
