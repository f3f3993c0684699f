#include "common.hpp"
#include "rig/serial_writer.hpp"

namespace py = pybind11;
using birdcore::BoardSketch;
using birdcore::SerialWriter;

BIRDCORE_BINDINGS(board, m) {
    using ReleaseGil = py::call_guard<py::gil_scoped_release>;
    py::class_<SerialWriter, std::shared_ptr<SerialWriter>>(m, "SerialWriter")
        .def(py::init([](const std::map<int, double>& widths_s, double max_age_s) {
                 return std::make_shared<SerialWriter>(SerialWriter::Config{widths_s, max_age_s});
             }),
             py::arg("widths_s"), py::arg("max_age_s"))
        .def("trigger", &SerialWriter::trigger, py::arg("pin"))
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
}
