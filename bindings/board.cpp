#include "audio_processor.hpp"
#include "common.hpp"
#include "rig/board/serial_writer.hpp"
#include "rig/latency_probe.hpp"

namespace py = pybind11;
using birdcore::BoardSketch;
using birdcore::LatencyProbe;
using birdcore::SerialWriter;

BIRDCORE_BINDINGS(board, m) {
    using ReleaseGil = py::call_guard<py::gil_scoped_release>;
    py::class_<SerialWriter, std::shared_ptr<SerialWriter>>(m, "SerialWriter")
        .def(py::init([](const std::map<int, double>& widths_s, double max_age_s) {
                 return std::make_shared<SerialWriter>(SerialWriter::Config{widths_s, max_age_s});
             }),
             py::arg("widths_s"), py::arg("max_age_s"))
        .def(
            "trigger",
            [](SerialWriter& writer, int pin) { return writer.trigger(pin).has_value(); },
            py::arg("pin"))
        .def(
            "attach",
            [](SerialWriter& writer, std::intptr_t handle, bool is_gardner) {
                writer.attach(handle, is_gardner ? BoardSketch::gardner : BoardSketch::birdcore);
            },
            py::arg("handle"), py::arg("is_gardner"), ReleaseGil())
        .def("detach", &SerialWriter::detach, ReleaseGil())
        .def("ping", &SerialWriter::ping)
        .def("connected", &SerialWriter::connected)
        .def("counts", [](const SerialWriter& writer) {
            const auto counts = writer.counts();
            return std::tuple(counts.n_sent, counts.n_dropped, counts.last_delay_s,
                              counts.max_delay_s);
        });

    py::class_<LatencyProbe> probe(m, "LatencyProbe");
    birdcore::bind_audio_processor(probe);
    probe
        .def(py::init([](double rate_hz, std::size_t n_inputs, const py::handle& stereo) {
                 const auto played = birdcore::bindings::borrow(stereo, "stereo");
                 return std::make_unique<LatencyProbe>(birdcore::StreamFormat{rate_hz, n_inputs, 2},
                                                       std::vector(played.begin(), played.end()));
             }),
             py::arg("rate_hz"), py::arg("n_inputs"), py::arg("stereo"))
        .def("recorded", [](const LatencyProbe& self) {
            const auto samples = self.recorded();
            return py::array_t<float>(std::ssize(samples), samples.data());
        });
}
