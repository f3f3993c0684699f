#pragma once

#include <array>
#include <birdcore/callback.hpp>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <span>
#include <vector>

#include "dsp/biquad.hpp"

namespace birdcore {

/// One microphone's sound from 1 to 8 kHz, in steps of 4 ms, and the level of its room.
class SongBand {
public:
    static constexpr double kStepS = 0.004;

    /// Means over the last three steps.
    struct Step {
        std::int64_t end_sample;
        /// Of the sound, and of its first and second differences: the spectrum's even moments.
        std::array<double, 3> powers;
        double room_power;
    };

    /// The steps of `history_samples` stay readable.
    SongBand(double rate_hz, std::size_t history_samples);

    void process(std::span<const float> piece, Callback<const Step&> on_step) noexcept;
    /// Other audio follows. The count of samples goes on.
    void reset() noexcept;

    /// How many steps had ended by that sample.
    [[nodiscard]] std::int64_t n_steps_by(std::int64_t sample) const noexcept {
        return sample / step_samples_;
    }
    /// Steps from before the start or a reset are silent.
    [[nodiscard]] const Step& step(std::int64_t index) const noexcept {
        return steps_[static_cast<std::size_t>(index) & (steps_.size() - 1)];
    }

private:
    static constexpr double kUnknown = std::numeric_limits<double>::infinity();
    using Sums = std::array<double, 3>;

    void add(std::span<const float> part) noexcept;
    const Step& end_step() noexcept;
    void follow_room(double power) noexcept;

    std::int64_t step_samples_, n_samples_ = 0;
    std::array<Biquad, 3> filters_;
    double last_ = 0, last_difference_ = 0;
    std::array<Sums, 3> sums_{};  // of this step and the two before
    std::vector<Step> steps_;

    // The room is the quietest 32 ms of the last 10 s or so, which is kept in eight parts.
    double block_power_ = 0;
    int n_in_block_ = 0, n_in_part_ = 0;
    std::array<double, 8> quietest_{};
    double room_power_ = kUnknown;
};

}  // namespace birdcore
