#pragma once

#include <array>
#include <cstddef>

#include "birdcore/syrinx/voice.hpp"
#include "dsp/simd.hpp"
#include "syrinx/model.hpp"

namespace birdcore {

/// One voice between two calls.
struct VoiceState {
    double x = 0;
    double w = 0;  ///< the labia's velocity times the step
    std::array<double, 3> circuit{};
    double last_echo = 0;
    unsigned position = 0;  ///< in the trachea's ring
    double mean = 0;        ///< of the output, slowly tracked
};

struct VoiceRun {
    const Gesture* frames;
    std::size_t n_frames;
    int steps_per_tick;  ///< the output is sampled once a tick
    double mean_rate;    ///< per tick
    double* ring;
    float* ticks;
};

/// Vectors of voices that the bank steps side by side, to hide the latency of each.
inline constexpr std::size_t kBankVectors = 2;
inline constexpr std::size_t kBankGroup = kBankVectors * kMaxLanes;

/// kBankGroup steady voices. The first n_settle_frames are neither kept nor measured.
struct BankRun {
    const float* alpha;
    const float* beta;
    std::size_t n_settle_frames;
    std::size_t n_frames;
    float* ring;           ///< [ring_size][kBankGroup]
    float* sound;          ///< [n_frames][kBankGroup]
    float* period_frames;  ///< 0 where the labia do not oscillate, NaN where they diverge
};

struct VoiceKernels {
    /// Returns the frames done: fewer than asked if the labia diverged in the next one.
    std::size_t (*voice)(const syrinx::Model& model, VoiceState& state, const VoiceRun& run);
    void (*bank)(const syrinx::Model& model, const BankRun& run);
};

BIRDCORE_DECLARE_KERNELS(VoiceKernels, voice_kernels)

}  // namespace birdcore
