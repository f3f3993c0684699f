// Many steady voices at once, for maps of pitch and timbre over (alpha, beta).
#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "birdcore/syrinx/voice_config.hpp"

namespace birdcore {

struct BankSound {
    std::size_t n_samples;
    /// [voice][sample] at 48 kHz, with a gain of 1 and each voice's mean removed.
    std::vector<float> sound;
    /// Timed on the labia. 0 where they rest, NaN where they diverge; the sound is then zero.
    std::vector<float> f0_hz;
};

/// Holds each (alpha, beta) for settle_s, then keeps duration_s of its sound. Of the config, the
/// output rate, noise, high-pass and limiter play no part.
BankSound run_bank(const VoiceConfig& config, std::span<const float> alpha,
                   std::span<const float> beta, double settle_s, double duration_s);

}  // namespace birdcore
