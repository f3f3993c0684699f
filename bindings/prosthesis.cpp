#include "audio_processor.hpp"
#include "common.hpp"
#include "rig/prosthesis_processor.hpp"

namespace birdcore::bindings {
namespace {

/// From a birdcore.prosthesis.model.Listening.
ListenerConfig to_listener(const py::handle& listening) {
    const auto number = [&](const char* name) { return listening.attr(name).cast<double>(); };
    return {.templates = listening.attr("templates").cast<std::vector<std::vector<float>>>(),
            .biases = listening.attr("biases").cast<std::vector<float>>(),
            .threshold = number("threshold"),
            .restart_threshold = number("restart_threshold"),
            .join_samples = listening.attr("join_samples").cast<int>(),
            .spread = number("spread"),
            .min_spread = number("min_spread"),
            .min_rise = number("min_rise"),
            .contour = listening.attr("contour").cast<std::vector<float>>(),
            .scatter = number("scatter"),
            .level = number("level"),
            .max_doubt = number("max_doubt"),
            .check_samples = listening.attr("check_samples").cast<int>()};
}

py::array_t<float> decimate(const py::handle& pressure, double rate_hz) {
    PressureDecimator decimator(rate_hz);
    std::vector<float> means;
    for (const float sample : borrow(pressure, "pressure")) {
        decimator.push(sample, [&](float mean) { means.push_back(mean); });
    }
    return to_array(std::move(means));
}

/// For calibration: the change, correlation and doubt after each sample at 500 Hz.
py::array_t<double> listen(const py::handle& listening, const py::handle& pressure) {
    PressureListener listener(to_listener(listening));
    std::vector<double> rows;
    for (const float sample : borrow(pressure, "pressure")) {
        const auto change = static_cast<double>(listener.listen(sample));
        rows.insert(rows.end(), {change, listener.correlation(), listener.doubt()});
    }
    const py::ssize_t n_rows = std::ssize(rows) / 3;
    return to_array(std::move(rows), {n_rows, 3});
}

std::unique_ptr<ProsthesisProcessor> make_processor(const py::handle& listening,
                                                    const VoiceConfig& voice,
                                                    const py::handle& gesture_rows, double delay_s,
                                                    std::size_t channel, std::size_t output_channel,
                                                    std::size_t n_outputs) {
    const bool inverted = listening.attr("inverted").cast<bool>();
    Prosthesis::Config config{to_listener(listening), inverted, voice, {}, delay_s};
    const auto rows = borrow<double>(gesture_rows, "gestures");
    for (std::size_t i = 0; i + 3 < rows.size(); i += 4) {
        config.gestures.push_back({rows[i], {rows[i + 1], rows[i + 2], rows[i + 3]}});
    }
    return std::make_unique<ProsthesisProcessor>(config, channel, output_channel, n_outputs);
}

py::list take_events(ProsthesisProcessor& processor) {
    py::list rows;
    for (ProsthesisProcessor::StampedEvent stamped{}; processor.events().pop(stamped);) {
        const auto& event = stamped.event;
        rows.append(py::make_tuple(static_cast<int>(event.change), event.sample, event.motif_s,
                                   event.correlation, stamped.lost_samples, stamped.wall_ns));
    }
    return rows;
}

py::array_t<float> take_pressure(ProsthesisProcessor& processor) {
    std::vector<float> means(processor.pressure().size());
    processor.pressure().pop(std::span(means));
    return to_array(std::move(means));
}

}  // namespace

BIRDCORE_BINDINGS(prosthesis, m) {
    m.attr("RATE_HZ") = static_cast<int>(kPressureRateHz);
    m.attr("LEAD_IN") = MotifFollower::kLeadIn;
    m.def("decimate", decimate, py::arg("pressure"), py::arg("rate_hz"));
    m.def("listen", listen, py::arg("listening"), py::arg("pressure"));

    py::class_<ProsthesisProcessor> processor(m, "Processor");
    bind_audio_processor(processor);
    processor
        .def(py::init(&make_processor), py::arg("listening"), py::arg("voice"), py::arg("gestures"),
             py::arg("delay_s"), py::arg("channel"), py::arg("output_channel"),
             py::arg("n_outputs"))
        .def("take_events", take_events)
        .def("take_pressure", take_pressure);
}

}  // namespace birdcore::bindings
