// A VoiceConfig, checked and turned into the coefficients that the kernels step.
#pragma once

#include <cstddef>

#include "birdcore/syrinx/voice_config.hpp"
#include "syrinx/circuit.hpp"

namespace birdcore::syrinx {

// There are three clocks. Gestures and noise change once a frame, at a rate that no integrator
// alters. The labia move once a step. The tract, being linear, needs them only once a tick: at
// 192 kHz or more, where they have no power left to fold into the audible band.
inline constexpr double kFrameRateHz = 48000;

/// p[n] = drive[n] + near * p[n - round_trip] + far * p[n - round_trip - 1]
/// The further 0.1 ms that the sound takes to the cavity only delays it, and is left out.
struct Trachea {
    std::size_t round_trip_ticks = 1;
    double near = 0;
    double far = 0;
};

struct Model {
    Integrator integrator;
    SyrinxSource source;
    FlappingLabia labia;
    double step_s;
    double epsilon;  ///< gamma * step_s: the step in the normal form's own time
    double start_x;
    double max_x;  ///< further out, the labia have diverged
    int steps_per_tick;
    int ticks_per_frame;
    /// What enters the trachea per unit of position, and of velocity times the step.
    double drive_per_x, drive_per_w;
    Trachea trachea;
    Circuit circuit;
};

/// Throws std::invalid_argument with the name of the constant at fault.
Model make_model(const VoiceConfig& config);

}  // namespace birdcore::syrinx
