// What every processor that a sound card drives has in common.
#include "common.hpp"
#include "rig/stream/audio_processor.hpp"
#include "rig/stream/platform.hpp"

namespace py = pybind11;
using birdcore::AudioProcessor;
using birdcore::Dropout;
using birdcore::StreamStatus;

BIRDCORE_BINDINGS(stream, m) {
    m.def("callback_address",
          [] { return reinterpret_cast<std::uintptr_t>(&AudioProcessor::portaudio_callback); });
    m.def("lock_memory", &birdcore::lock_memory);

    py::class_<Dropout>(m, "Dropout")
        .def_readonly("sample", &Dropout::sample)
        .def_readonly("lost_samples", &Dropout::lost_samples);

    py::class_<StreamStatus>(m, "StreamStatus")
        .def_readonly("n_samples", &StreamStatus::n_samples)
        .def_readonly("lost_samples", &StreamStatus::lost_samples)
        .def_readonly("n_dropouts", &StreamStatus::n_dropouts)
        .def_readonly("busy_s", &StreamStatus::busy_s)
        .def_readonly("peak_load", &StreamStatus::peak_load)
        .def_readonly("realtime", &StreamStatus::realtime);
}
