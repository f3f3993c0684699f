// From the dataclasses of birdcore.detect.model and .parts to the core's configuration.
#pragma once

#include <birdcore/detect/config.hpp>

#include "common.hpp"

namespace birdcore::bindings {

SpectrogramConfig spectrogram_from_settings(const py::handle& settings);
DetectorConfig config_from_model(const py::handle& model);

}  // namespace birdcore::bindings
