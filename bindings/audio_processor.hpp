// The Python face that every AudioProcessor shares; its stub is in _core/stream.pyi.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <string>
#include <vector>

#include "rig/stream/audio_processor.hpp"

namespace birdcore {

inline pybind11::array_t<float> feed_array(
    AudioProcessor& processor, const pybind11::array_t<float, pybind11::array::c_style>& input,
    std::int64_t wall_ns) {
    const StreamFormat& format = processor.format();
    if (input.ndim() != 2 || static_cast<std::size_t>(input.shape(1)) != format.n_inputs) {
        throw std::invalid_argument("audio must have the shape (n_samples, " +
                                    std::to_string(format.n_inputs) + ")");
    }
    const auto n_frames = static_cast<std::size_t>(input.shape(0));
    pybind11::array_t<float> output({n_frames, format.n_outputs});
    float* samples = output.mutable_data();
    {
        const pybind11::gil_scoped_release unlocked;
        processor.feed(input.data(), samples, n_frames, wall_ns);
    }
    return output;
}

/// Adds the members of AudioProcessor to the bound class of one of its subclasses.
template <class Class>
void bind_audio_processor(Class& bound) {
    using Processor = typename Class::type;
    using pybind11::arg;
    bound.def_property_readonly("rate_hz", [](Processor& p) { return p.format().rate_hz; })
        .def_property_readonly("n_inputs", [](Processor& p) { return p.format().n_inputs; })
        .def_property_readonly("n_outputs", [](Processor& p) { return p.format().n_outputs; })
        .def_property_readonly("n_samples", [](Processor& p) { return p.n_samples(); })
        .def_property_readonly("finished", [](Processor& p) { return p.finished(); })
        .def_property_readonly("address",
                               [](Processor& p) {
                                   AudioProcessor* base = &p;
                                   return reinterpret_cast<std::uintptr_t>(base);
                               })
        .def(
            "feed",
            [](Processor& p, const pybind11::array_t<float, pybind11::array::c_style>& audio,
               std::int64_t wall_ns) { return feed_array(p, audio, wall_ns); },
            arg("audio"), arg("wall_ns") = 0)
        .def(
            "interrupt", [](Processor& p, std::int64_t gap) { p.interrupt(gap); },
            arg("gap_samples") = 0)
        .def("stop_after", [](Processor& p, std::int64_t n_samples) { p.stop_after(n_samples); })
        .def("ask_for_realtime", [](Processor& p, bool ask) { p.ask_for_realtime(ask); })
        .def("status", [](Processor& p) { return p.status(); })
        .def("take_dropouts", [](Processor& p) {
            std::vector<Dropout> dropouts;
            for (Dropout dropout; p.pop_dropout(dropout);) dropouts.push_back(dropout);
            return dropouts;
        });
}

}  // namespace birdcore
