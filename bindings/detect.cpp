#include <array>
#include <birdcore/detect/detector.hpp>
#include <cstring>

#include "common.hpp"
#include "detect/spectrogram.hpp"
#include "detector_model.hpp"
#include "dsp/denormals.hpp"
#include "dsp/fft.hpp"

using namespace birdcore;
using namespace birdcore::bindings;

namespace {

/// One channel of the caller's audio. Contiguous float32 is read in place. Doubles, or a column of
/// a multichannel array, pass through a small buffer, so that no array is ever allocated.
class Block {
public:
    explicit Block(const py::handle& object) {
        is_double_ = !py::array_t<float, 0>::check_(object);
        if (is_double_ && !py::array_t<double, 0>::check_(object)) {
            throw py::type_error(
                "audio must be a numpy array of float32 or float64 with full scale 1; for 16-bit "
                "samples use audio.astype('float32') / 32768");
        }
        const auto array = py::reinterpret_borrow<py::array>(object);
        if (array.ndim() != 1) {
            throw py::type_error(
                "audio must be one-dimensional; pick a channel, as in audio[:, 0]");
        }
        data_ = static_cast<const char*>(array.data());
        size_ = array.shape(0);
        stride_ = array.strides(0);
    }

    std::size_t size() const { return size_; }

    void for_each_piece(Callback<std::span<const float>> use) const {
        const bool aligned = reinterpret_cast<std::uintptr_t>(data_) % alignof(float) == 0;
        if (!is_double_ && stride_ == sizeof(float) && aligned) {
            return use({reinterpret_cast<const float*>(data_), size()});
        }
        std::array<float, 3168> piece;  // two full batches of frames at the usual hop
        for (py::ssize_t i = 0; i < size_;) {
            std::size_t n = 0;
            for (; n < piece.size() && i < size_; ++n, ++i) {
                piece[n] = is_double_ ? static_cast<float>(read<double>(i)) : read<float>(i);
            }
            use({piece.data(), n});
        }
    }

private:
    template <typename Real>
    Real read(py::ssize_t i) const {
        Real value;
        std::memcpy(&value, data_ + i * stride_, sizeof value);
        return value;
    }

    const char* data_;
    py::ssize_t size_, stride_;
    bool is_double_;
};

class PythonDetector {
public:
    PythonDetector(const py::handle& model, double rate_hz, py::object event_type)
        : detector_(config_from_model(model), rate_hz),
          target_names_(model.attr("target_names")),
          event_type_(std::move(event_type)) {}

    py::list process(const py::handle& audio) {
        std::vector<Event> events;
        run(audio, [&](const Event& event) { events.push_back(event); }, {});
        return to_list(events);
    }

    /// The events, and each frame's end sample and scores, from one pass.
    py::tuple trace(const py::handle& audio) {
        std::vector<Event> events;
        std::vector<std::int64_t> samples;
        std::vector<float> scores;
        run(
            audio, [&](const Event& event) { events.push_back(event); },
            [&](const FrameScores& frame) {
                samples.push_back(frame.sample);
                scores.insert(scores.end(), frame.scores.begin(), frame.scores.end());
            });
        const std::vector<py::ssize_t> shape{std::ssize(samples),
                                             std::ssize(detector_.config().targets)};
        return py::make_tuple(to_list(events), to_array(std::move(samples)),
                              to_array(std::move(scores), shape));
    }

    py::tuple scores(const py::handle& audio) {
        const py::tuple traced = trace(audio);
        return py::make_tuple(traced[1], traced[2]);
    }

    void reset() {
        const OneThreadAtATime guard(busy_);
        detector_.reset();
    }

    const Detector& detector() const { return detector_; }

private:
    py::list to_list(const std::vector<Event>& events) const {
        py::list found;
        for (const auto& [target, sample, score] : events) {
            found.append(event_type_(target_names_[target], sample, score));
        }
        return found;
    }

    void run(const py::handle& audio, Callback<const Event&> on_event,
             Callback<const FrameScores&> on_frame) {
        const Block block(audio);
        const OneThreadAtATime guard(busy_);
        const ReleaseGilIfLong released(block.size());
        block.for_each_piece(
            [&](std::span<const float> piece) { detector_.process(piece, on_event, on_frame); });
    }

    Detector detector_;
    py::tuple target_names_;
    py::object event_type_;
    bool busy_ = false;
};

py::array_t<float> whole_spectrogram(const py::handle& audio, const py::handle& settings) {
    const Block block(audio);
    const SpectrogramConfig config = spectrogram_from_settings(settings);
    Spectrogram spectrogram(config, 1);
    const std::size_t n_bins = spectrogram.n_bins();
    std::vector<float> rows;
    rows.reserve(block.size() / config.hop_samples * n_bins);
    {
        const ReleaseGilIfLong released(block.size());
        const FlushDenormals flush;
        block.for_each_piece([&](std::span<const float> rest) {
            spectrogram.process(rest, [&](std::size_t n_new) {
                const float* first = spectrogram.context(n_new - 1);
                rows.insert(rows.end(), first, first + n_new * n_bins);
            });
        });
    }
    return to_array(std::move(rows), {spectrogram.n_contexts(), static_cast<py::ssize_t>(n_bins)});
}

}  // namespace

BIRDCORE_BINDINGS(detect, m) {
    py::class_<PythonDetector>(m, "Detector")
        .def(py::init<const py::handle&, double, py::object>(), py::arg("model"),
             py::arg("rate_hz"), py::arg("event_type"))
        .def("process", &PythonDetector::process, py::arg("block"),
             "Take the next samples, any number of them, and return the events that fall due.")
        .def("scores", &PythonDetector::scores, py::arg("block"),
             "Like process, but return each frame's end sample and its scores [frame, target].")
        .def("reset", &PythonDetector::reset, "Forget all audio and count samples from 0 again.")
        .def_property_readonly(
            "rate_hz", [](const PythonDetector& self) { return self.detector().input_rate_hz(); },
            "The sample rate that process expects.")
        .def_property_readonly(
            "latency_s", [](const PythonDetector& self) { return self.detector().latency_s(); },
            "How much later events come because of resampling.");
    m.attr("MIN_FFT_SIZE") = RealFft::kMinSize;
    m.def("trace", &PythonDetector::trace, py::arg("detector"), py::arg("block"));
    m.def("spectrogram", whole_spectrogram, py::arg("audio"), py::arg("settings"));
    m.def(
        "bin_range",
        [](const py::handle& settings) {
            const BinRange bins = bin_range(validated(spectrogram_from_settings(settings)));
            return std::pair(bins.first, bins.count);
        },
        py::arg("settings"));
}
