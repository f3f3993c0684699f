#include "birdcore/pitch/pitch_meter.hpp"
#include "common.hpp"
#include "pitch/tracker.hpp"

namespace {

namespace py = pybind11;
using namespace birdcore;
using namespace birdcore::bindings;

/// Frames gathered into columns: sample, f0_hz, aperiodicity, sci.
struct Columns {
    std::vector<std::int64_t> sample;
    std::vector<float> f0_hz, aperiodicity, sci;

    void operator()(const pitch::Frame& frame) {
        sample.push_back(frame.sample);
        f0_hz.push_back(frame.f0_hz);
        aperiodicity.push_back(frame.aperiodicity);
        sci.push_back(frame.sci);
    }

    py::tuple release() {
        return py::make_tuple(to_array(std::move(sample)), to_array(std::move(f0_hz)),
                              to_array(std::move(aperiodicity)), to_array(std::move(sci)));
    }
};

void bind_tracker(py::module_& m) {
    py::class_<pitch::Tracker>(m, "Tracker")
        .def(py::init([](double rate_hz, const std::string& method, double hop_s, double min_hz,
                         double max_hz, double window_s, bool keep_echoes, bool sci,
                         double mean_peak_db) {
                 return pitch::Tracker({rate_hz, method, hop_s, min_hz, max_hz, window_s,
                                        keep_echoes, sci, mean_peak_db});
             }),
             py::arg("rate_hz"), py::arg("method"), py::arg("hop_s"), py::arg("min_hz"),
             py::arg("max_hz"), py::arg("window_s"), py::arg("keep_echoes"), py::arg("sci"),
             py::arg("mean_peak_db"))
        .def("process",
             [](pitch::Tracker& tracker, const py::handle& block) {
                 const auto samples = borrow(block, "block");
                 Columns columns;
                 {
                     const ReleaseGilIfLong released(samples.size());
                     tracker.process(samples, columns);
                 }
                 return columns.release();
             })
        .def("finish", [](pitch::Tracker& tracker) {
            Columns columns;
            tracker.finish(columns);
            return columns.release();
        });

    py::class_<pitch::MeanPeakLevel>(m, "MeanPeakLevel")
        .def(py::init<double>(), py::arg("rate_hz"))
        .def("process",
             [](pitch::MeanPeakLevel& level, const py::handle& block) {
                 const auto samples = borrow(block, "block");
                 const ReleaseGilIfLong released(samples.size());
                 level.process(samples);
             })
        .def_property_readonly("level_db", &pitch::MeanPeakLevel::level_db);
}

void bind_meter(py::module_& m) {
    py::class_<PitchMeter>(m, "PitchMeter")
        .def(py::init([](double rate_hz, double window_s, double min_hz, double max_hz,
                         double history_s) {
                 return PitchMeter({rate_hz, window_s, min_hz, max_hz, history_s});
             }),
             py::arg("rate_hz"), py::arg("window_s"), py::arg("min_hz"), py::arg("max_hz"),
             py::arg("history_s"))
        .def("process", [](PitchMeter& meter,
                           const py::handle& block) { meter.process(borrow(block, "block")); })
        .def(
            "estimate",
            [](PitchMeter& meter, std::size_t samples_ago) {
                const PitchEstimate estimate = meter.estimate(samples_ago);
                return py::make_tuple(estimate.f0_hz, estimate.aperiodicity);
            },
            py::arg("samples_ago"))
        .def("reset", &PitchMeter::reset)
        .def_property_readonly("latency_samples", &PitchMeter::latency_samples);
}

py::array_t<float> centroids_hz(const py::handle& audio, double rate_hz, const py::handle& centres,
                                double window_s, double top_hz) {
    return to_array(pitch::centroids_hz(borrow(audio, "audio"), rate_hz,
                                        borrow<std::int64_t>(centres, "centres"), window_s,
                                        top_hz));
}

}  // namespace

BIRDCORE_BINDINGS(pitch, m) {
    bind_tracker(m);
    bind_meter(m);
    m.def("centroids_hz", &centroids_hz, py::arg("audio"), py::arg("rate_hz"), py::arg("centres"),
          py::arg("window_s") = 3 / pitch::kDefaultMinHz, py::arg("top_hz") = pitch::kSciTopHz);
}
