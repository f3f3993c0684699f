#pragma once

#include <array>
#include <cstddef>

#include "birdcore/syrinx/voice.hpp"
#include "dsp/simd.hpp"
#include "syrinx/model.hpp"

namespace birdcore {

/// One voice between two calls. The default is a fresh start.
struct VoiceState {
    bool has_started = false;
    std::array<double, 2> labia{};
    std::array<double, 4> tract{};
    std::size_t position = 0;  ///< in the trachea's ring
    double mean = 0;           ///< of the output, slowly tracked
};

struct VoiceRun {
    const Gesture* frames;
    std::size_t n_frames;
    double mean_rate;  ///< per frame
    double* ring;      ///< [round_trip_ticks]
    float* ticks;      ///< [n_frames][ticks_per_frame]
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
    float* ring;           ///< [round_trip_ticks][kBankGroup]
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
