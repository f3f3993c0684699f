// The processors that can trigger the rig.
#pragma once

#include <birdcore/detect/config.hpp>
#include <birdcore/onset/onset_detector.hpp>
#include <vector>

#include "rig/engine/trigger_source.hpp"

namespace birdcore {

NamedSource detector_source(const DetectorConfig& config, double rate_hz, std::vector<int> targets,
                            int id);

/// An onset's score is its level in dB. The source's id is -1.
NamedSource onset_source(const OnsetConfig& config, double rate_hz, int target);

}  // namespace birdcore
