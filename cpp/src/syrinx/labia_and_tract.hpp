// The integrated part of the voice: frames of gestures in, sound at the tick rate out.
#pragma once

#include <algorithm>
#include <cstdint>
#include <numbers>
#include <span>
#include <vector>

#include "syrinx/voice_kernels.hpp"

namespace birdcore::syrinx {

class LabiaAndTract {
public:
    explicit LabiaAndTract(const VoiceConfig& config)
        : model_(make_model(config)),
          kernels_(&select_voice_kernels()),
          ticks_per_frame_(fewest_ticks(model_.steps_per_frame)),
          // The resampler would turn a mean 30 times the sound into faint tones, so most of it
          // goes here, far below the high-pass that follows.
          mean_rate_(2 * std::numbers::pi * config.highpass_hz / 20 / tick_rate_hz()),
          ring_(model_.trachea.ring_size) {}

    std::size_t ticks_per_frame() const noexcept { return ticks_per_frame_; }
    double tick_rate_hz() const noexcept { return kFrameRateHz * ticks_per_frame_; }

    void reset() noexcept {
        state_ = {.x = model_.start_x};
        std::ranges::fill(ring_, 0.0);
    }

    /// Returns the frames done. If that is not all, the labia diverged in the next one, which is
    /// written as silence, and they start afresh.
    std::size_t process(std::span<const Gesture> frames, float* ticks) noexcept {
        const int steps_per_tick = model_.steps_per_frame / ticks_per_frame_;
        const std::size_t n_done = kernels_->voice(
            model_, state_,
            {frames.data(), frames.size(), steps_per_tick, mean_rate_, ring_.data(), ticks});
        if (n_done < frames.size()) {
            std::fill_n(ticks + n_done * ticks_per_frame_, ticks_per_frame_, 0.0F);
            reset();
        }
        return n_done;
    }

private:
    /// Sampled at 192 kHz or more, the labia have no power left to fold into the audible band.
    static int fewest_ticks(int steps_per_frame) {
        int ticks = std::min(4, steps_per_frame);
        while (steps_per_frame % ticks != 0) ++ticks;
        return ticks;
    }

    Model model_;
    const VoiceKernels* kernels_;
    int ticks_per_frame_;
    double mean_rate_;
    std::vector<double> ring_;
    VoiceState state_;
};

}  // namespace birdcore::syrinx
