// A VoiceConfig, checked and turned into the coefficients that the kernels step.
#pragma once

#include <array>

#include "birdcore/syrinx/voice_config.hpp"

namespace birdcore::syrinx {

// Gestures and noise are updated once per frame, at a rate that no integrator changes.
inline constexpr double kFrameRateHz = 48000;

// The cavity and beak in terms of the forward difference d = z - 1, which keeps its precision in
// float although the poles lie very close to z = 1. With states q, dq and ddq:
//   dddq = V - feedback . (q, dq, ddq)        output = weights . (q, dq, ddq) + direct * V
struct Circuit {
    std::array<double, 3> feedback{1, 3, 3};  // all poles at z = 0
    std::array<double, 3> weights{};
    double direct = 1;
};

// p[n] = drive[n] + near * p[n - round_trip] + far * p[n - round_trip - 1]
struct Trachea {
    int round_trip_steps = 2;
    int one_way_steps = 1;
    double near = 0;
    double far = 0;
    unsigned ring_size = 4;  // a power of two beyond round_trip_steps + 1
};

struct Model {
    Integrator integrator;
    SyrinxSource source;
    TractDrive drive;
    FlappingLabia labia;
    double step_s;
    double epsilon;  // gamma * step_s: the step in the normal form's own time
    double start_x;
    double max_x;  // further out, the labia have diverged
    int steps_per_frame;
    Trachea trachea;
    Circuit circuit;  // includes the trachea's transmission and the scale of the drive
};

// Throws std::invalid_argument with the name of the constant at fault.
Model make_model(const VoiceConfig& config);

}  // namespace birdcore::syrinx
