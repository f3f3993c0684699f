// The oropharyngeal cavity and the beak, as a digital filter.
#pragma once

#include <array>

#include "birdcore/syrinx/voice_config.hpp"

namespace birdcore::syrinx {

/// Written in the forward difference d = z - 1, which keeps its precision in float although the
/// poles lie very close to z = 1. With the states q, dq and ddq, and the input V:
///   dddq = V - feedback . (q, dq, ddq)        output = weights . (q, dq, ddq) + direct * V
/// The default passes V unchanged.
struct Circuit {
    std::array<double, 3> feedback{1, 3, 3};
    std::array<double, 3> weights{};
    double direct = 1;
};

/// The filter that does in one tick what the config's integrator does in `steps_per_tick` steps.
/// Throws std::invalid_argument if that integrator would diverge.
Circuit make_circuit(const VoiceConfig& config, double step_rate_hz, int steps_per_tick);

}  // namespace birdcore::syrinx
