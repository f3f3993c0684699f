#include "detector_model.hpp"

#include <birdcore/detect/detector_file.hpp>

#include "detect/file_format.hpp"
#include "detect/folding.hpp"
#include "detect/validate.hpp"

namespace birdcore::bindings {
namespace {

using namespace py::literals;

constexpr Spellings<NetworkLayer::Activation, 5> kActivations{
    {"linear", "tanh", "logistic", "saturating", "relu"}};

template <typename T>
T get(const py::handle& object, const char* name) {
    try {
        return object.attr(name).cast<T>();
    } catch (const py::cast_error&) {
        throw std::invalid_argument(
            message(name, " cannot be ", std::string(py::repr(object.attr(name)))));
    }
}

template <typename Enum, std::size_t N>
Enum get(const py::handle& object, const char* name, const Spellings<Enum, N>& spellings) {
    return spellings.parse(get<std::string>(object, name), name);
}

std::vector<float> get_floats(const py::handle& object, const char* name) {
    const py::array_t<float, py::array::c_style | py::array::forcecast> array(object.attr(name));
    return {array.data(), array.data() + array.size()};
}

std::vector<NetworkStep> get_steps(const py::handle& model, const char* name) {
    std::vector<NetworkStep> steps;
    for (const py::handle step : model.attr(name)) {
        steps.push_back({get(step, "function", kStepFunctions), get_floats(step, "offsets"),
                         get_floats(step, "gains"), get<float>(step, "y_offset")});
    }
    return steps;
}

/// A file edited in a legacy code page still opens.
py::object to_text(const std::string& bytes) {
    return py::bytes(bytes).attr("decode")("utf-8", "replace");
}

py::list step_fields(std::vector<NetworkStep>& steps) {
    py::list fields;
    for (NetworkStep& step : steps) {
        fields.append(py::make_tuple(kStepFunctions.of(step.function),
                                     to_array(std::move(step.offsets)),
                                     to_array(std::move(step.gains)), step.y_offset));
    }
    return fields;
}

/// The fields of a DetectorModel; each nested dataclass is a tuple of its own fields.
py::dict model_fields(DetectorConfig config) {
    const SpectrogramConfig& s = config.spectrogram;
    py::list convolutions, layers, targets;
    for (NetworkConvolution& layer : config.convolutions) {
        const py::ssize_t n_units = std::ssize(layer.biases), n_taps = layer.n_taps;
        const py::ssize_t n_inputs = std::ssize(layer.weights) / n_units / n_taps;
        convolutions.append(
            py::make_tuple(to_array(std::move(layer.weights), {n_units, n_taps, n_inputs}),
                           to_array(std::move(layer.biases)), layer.dilation, layer.is_residual));
    }
    for (NetworkLayer& layer : config.layers) {
        const py::ssize_t n_units = std::ssize(layer.biases), n_weights = std::ssize(layer.weights);
        layers.append(
            py::make_tuple(to_array(std::move(layer.weights), {n_units, n_weights / n_units}),
                           to_array(std::move(layer.biases)), kActivations.of(layer.activation)));
    }
    for (const DetectorTarget& target : config.targets) {
        targets.append(py::make_tuple(to_text(target.name), target.threshold, target.debounce_s));
    }
    const py::dict provenance;
    for (const auto& [key, value] : config.provenance) provenance[to_text(key)] = to_text(value);
    return py::dict(
        "spectrogram"_a = py::make_tuple(s.rate_hz, s.fft_size, s.window_samples, s.hop_samples,
                                         kWindows.of(s.window), s.low_hz, s.high_hz,
                                         kScalings.of(s.scaling), s.magnitude_floor),
        "n_frames"_a = config.n_frames, "input_steps"_a = step_fields(config.input_steps),
        "layers"_a = layers, "output_steps"_a = step_fields(config.output_steps),
        "targets"_a = targets, "timing"_a = kTimings.of(config.timing), "lead_s"_a = config.lead_s,
        "provenance"_a = provenance, "convolutions"_a = convolutions);
}

py::tuple parse(const py::bytes& text) {
    std::vector<std::string> warnings;
    DetectorConfig config = parse_detector(std::string_view(text),
                                           [&](const std::string& w) { warnings.push_back(w); });
    return py::make_tuple(model_fields(std::move(config)), warnings);
}

}  // namespace

SpectrogramConfig spectrogram_from_settings(const py::handle& settings) {
    return {get<double>(settings, "rate_hz"),       get<int>(settings, "fft_size"),
            get<int>(settings, "window_samples"),   get<int>(settings, "hop_samples"),
            get(settings, "window", kWindows),      get<double>(settings, "low_hz"),
            get<double>(settings, "high_hz"),       get(settings, "scaling", kScalings),
            get<float>(settings, "magnitude_floor")};
}

DetectorConfig config_from_model(const py::handle& model) {
    DetectorConfig config;
    config.spectrogram = spectrogram_from_settings(model.attr("spectrogram"));
    config.n_frames = get<int>(model, "n_frames");
    config.input_steps = get_steps(model, "input_steps");
    for (const py::handle layer : model.attr("convolutions")) {
        config.convolutions.push_back({get_floats(layer, "weights"), get_floats(layer, "biases"),
                                       get<int>(layer, "n_taps"), get<int>(layer, "dilation"),
                                       get<bool>(layer, "is_residual")});
    }
    for (const py::handle layer : model.attr("layers")) {
        config.layers.push_back({get_floats(layer, "weights"), get_floats(layer, "biases"),
                                 get(layer, "activation", kActivations)});
    }
    config.output_steps = get_steps(model, "output_steps");
    for (const py::handle target : model.attr("targets")) {
        config.targets.push_back({get<std::string>(target, "name"), get<float>(target, "threshold"),
                                  get<double>(target, "debounce_s")});
    }
    config.timing = get(model, "timing", kTimings);
    config.lead_s = get<double>(model, "lead_s");
    config.provenance = get<std::map<std::string, std::string>>(model, "provenance");
    return config;
}

BIRDCORE_BINDINGS(detector_model, m) {
    m.attr("MAX_FILE_BYTES") = detector_limits::kFileBytes;
    m.def("eigen_version", eigen_version);
    m.def("parse", parse, py::arg("text"));
    m.def(
        "validate", [](const py::handle& model) { validated(config_from_model(model)); },
        py::arg("model"));
    m.def(
        "format",
        [](const py::handle& model, bool lab_keys_only) {
            return format_detector(config_from_model(model), lab_keys_only);
        },
        py::arg("model"), py::arg("lab_keys_only"));
}

}  // namespace birdcore::bindings
