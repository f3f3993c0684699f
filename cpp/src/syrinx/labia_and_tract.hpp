// The integrated part of the voice: frames of gestures in, sound at the tick rate out.
#pragma once

#include <algorithm>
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
          // The resampler would turn a mean 30 times the sound into faint tones, so most of it
          // goes here, far below the high-pass that follows.
          mean_rate_(2 * std::numbers::pi * config.highpass_hz / 20 / kFrameRateHz),
          ring_(model_.trachea.round_trip_ticks) {}

    std::size_t ticks_per_frame() const noexcept { return model_.ticks_per_frame; }
    double tick_rate_hz() const noexcept { return kFrameRateHz * model_.ticks_per_frame; }

    void reset() noexcept {
        state_ = {};
        std::ranges::fill(ring_, 0.0);
    }

    /// Returns the frames done. If that is not all, the labia diverged in the next one, which is
    /// written as silence, and they start afresh.
    std::size_t process(std::span<const Gesture> frames, float* ticks) noexcept {
        const std::size_t n_done = kernels_->voice(
            model_, state_, {frames.data(), frames.size(), mean_rate_, ring_.data(), ticks});
        if (n_done < frames.size()) {
            std::fill_n(ticks + n_done * model_.ticks_per_frame, model_.ticks_per_frame, 0.0F);
            reset();
        }
        return n_done;
    }

private:
    Model model_;
    const VoiceKernels* kernels_;
    double mean_rate_;
    std::vector<double> ring_;
    VoiceState state_;
};

}  // namespace birdcore::syrinx
