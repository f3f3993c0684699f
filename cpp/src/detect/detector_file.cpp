#include <birdcore/detect/detector_file.hpp>
#include <fstream>
#include <limits>

#include "detect/file_format.hpp"
#include "detect/validate.hpp"

namespace birdcore {
namespace {

namespace limits = detector_limits;
using Function = NetworkStep::Function;

void require_size(std::uintmax_t n_bytes) {
    require(n_bytes <= limits::kFileBytes, "it is too large for a detector: ", n_bytes >> 20U,
            " MB, where the limit is ", limits::kFileBytes >> 20U, " MB");
}

/// Narrows the UTF-16 that Notepad calls "Unicode" to UTF-8.
std::string from_utf16(std::string_view bytes) {
    const std::size_t high = bytes[0] == '\xFE' ? 0 : 1;
    const auto unit = [&](std::size_t i) -> std::uint32_t {
        return static_cast<unsigned char>(bytes[i + high]) * 256U +
               static_cast<unsigned char>(bytes[i + 1 - high]);
    };
    std::string text;
    for (std::size_t i = 2; i + 1 < bytes.size(); i += 2) {
        std::uint32_t code = unit(i);
        if ((code & 0xFC00U) == 0xD800 && i + 3 < bytes.size()) {  // a surrogate pair
            i += 2;
            code = 0x10000 + ((code & 0x3FFU) << 10U) + (unit(i) & 0x3FFU);
        }
        const unsigned n_more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
        constexpr std::array kLeads{0x00U, 0xC0U, 0xE0U, 0xF0U};
        text += static_cast<char>(kLeads[n_more] | code >> 6 * n_more);
        for (unsigned k = n_more; k-- > 0;)
            text += static_cast<char>(0x80U | (code >> 6 * k & 0x3FU));
    }
    return text;
}

/// The key's present spelling, unless the file has only the older one.
const char* either(const KeyValues& file, const char* key, const char* older_key) {
    return !file.has(key) && file.has(older_key) ? older_key : key;
}

/// The lab's first release has `mapInputs` and no word of its scaling or normalisation.
bool is_from_2015(const KeyValues& file) { return file.has("mapInputs.xOffsets"); }

SpectrogramConfig read_spectrogram(const KeyValues& file) {
    SpectrogramConfig config;
    config.rate_hz = file.real("samplingRate");
    config.fft_size = file.integer("fourierLength", 1, limits::kFftSize);
    config.window_samples = file.has("windowLength")
                                ? file.integer("windowLength", 1, config.fft_size)
                                : config.fft_size;
    const int overlap =
        file.integer(either(file, "windowOverlap", "fourierOverlap"),
                     config.window_samples - limits::kHopSamples, config.window_samples - 1);
    config.hop_samples = config.window_samples - overlap;
    config.window = SpectrogramConfig::Window::periodic;
    const std::vector<double> band_hz = file.reals("freqRange", 2);
    config.low_hz = band_hz[0];
    config.high_hz = band_hz[1];
    if (!is_from_2015(file) || file.has("scaling"))
        config.scaling = file.choice("scaling", kScalings);
    return validated(config);
}

NetworkStep read_step(const KeyValues& file, const std::string& prefix, Function function,
                      std::size_t n) {
    NetworkStep step{function};
    if (is_map(step)) {
        step.offsets = file.floats(prefix + ".xOffsets", n);
        step.gains = file.floats(prefix + ".gains", n);
        step.y_offset = file.floats(prefix + y_offset_key(step), 1).front();
    }
    return step;
}

/// `side` is "Inputs" or "Outputs".
std::vector<NetworkStep> read_steps(const KeyValues& file, const std::string& side, std::size_t n) {
    if (is_from_2015(file)) return {read_step(file, "map" + side, Function::mapminmax, n)};
    const std::string name = "process" + side;
    const bool numbered = file.has(name + "Count") || !file.has(name + ".function");
    std::vector<NetworkStep> steps(numbered ? file.integer(name + "Count", 0, limits::kSteps) : 1);
    for (std::size_t i = 0; i < steps.size(); ++i) {
        const std::string prefix = numbered ? message(name, i) : name;
        steps[i] = read_step(file, prefix, file.choice(prefix + ".function", kStepFunctions), n);
    }
    return steps;
}

std::vector<NetworkConvolution> read_convolutions(const KeyValues& file, std::size_t n_inputs) {
    std::vector<NetworkConvolution> layers(file.integer("convolutions", 1, limits::kLayers));
    std::size_t n_weights = 0;
    for (std::size_t i = 0; i < layers.size(); ++i) {
        const std::string prefix = message("convolution", i);
        layers[i].n_taps = file.integer(prefix + ".taps", 1, limits::kFrames);
        layers[i].dilation = file.integer(prefix + ".dilation", 1, limits::kFrames);
        layers[i].is_residual = file.choice(prefix + ".residual", kNoOrYes);
        const std::size_t n_units = file.integer(prefix + ".outputs", 1, limits::kLayerWidth);
        const std::size_t n_own = n_units * layers[i].n_taps * n_inputs;
        require((n_weights += n_own) <= limits::kWeights, file.place(prefix + ".outputs"),
                " takes the network past the limit of ", limits::kWeights, " weights");
        layers[i].weights = file.floats(prefix + ".weights", n_own);
        layers[i].biases = file.floats(prefix + ".biases", n_units);
        n_inputs = n_units;
    }
    return layers;
}

/// `source` says what gives the first layer its inputs.
std::vector<NetworkLayer> read_layers(const KeyValues& file, std::size_t n_inputs,
                                      const char* source) {
    std::vector<NetworkLayer> layers(file.integer("layers", 1, limits::kLayers));
    std::size_t n_weights = 0;
    for (std::size_t i = 0; i < layers.size(); ++i) {
        const std::string prefix = message("layer", i);
        const std::size_t n_stated = file.integer(prefix + ".inputs", 1, limits::kInputs);
        require(n_stated == n_inputs, file.place(prefix + ".inputs"), " is ", n_stated, ", but ",
                i == 0 ? source : "the layer before it gives ", n_inputs);
        const std::size_t n_units = file.integer(prefix + ".outputs", 1, limits::kLayerWidth);
        n_weights += n_units * n_inputs;
        require(n_weights <= limits::kWeights, file.place(prefix + ".outputs"),
                " takes the network past the limit of ", limits::kWeights, " weights");
        layers[i].weights = file.floats(prefix + ".weights", n_units * n_inputs);
        layers[i].biases = file.floats(prefix + ".biases", n_units);
        layers[i].activation = file.choice(prefix + ".transferFunction", kTransferFunctions);
        n_inputs = n_units;
    }
    return layers;
}

/// What the lab's Swift program computes: targets are numbered and nothing is debounced.
DetectorConfig read_lab_keys(const KeyValues& file, bool has_convolutions = false) {
    DetectorConfig config;
    config.spectrogram = read_spectrogram(file);
    config.n_frames = file.integer("timeRange", 1, limits::kFrames);
    const std::size_t n_bins = bin_range(config.spectrogram).count;
    const std::size_t n_inputs = n_bins * config.n_frames;
    if (has_convolutions) {
        config.convolutions = read_convolutions(file, n_bins);
        config.layers = read_layers(file, config.convolutions.back().biases.size(),
                                    "the last convolution gives ");
    } else {
        config.layers = read_layers(file, n_inputs, "freqRange and timeRange give ");
    }
    const std::size_t n_outputs = config.layers.back().biases.size();
    config.input_steps = read_steps(file, "Inputs", n_inputs);
    config.output_steps = read_steps(file, "Outputs", n_outputs);
    for (const float threshold : file.floats(either(file, "thresholds", "threshold"), n_outputs)) {
        config.targets.push_back({message(config.targets.size()), threshold, 0});
    }
    if (is_from_2015(file)) {
        config.input_steps.insert(config.input_steps.begin(), NetworkStep{Function::l2normalize});
    }
    return config;
}

DetectorConfig read_own_format(const KeyValues& file) {
    const int version = file.integer("formatVersion", 1, std::numeric_limits<int>::max());
    require(version <= kDetectorFormatVersion, "it has formatVersion ", version,
            ", but this birdcore reads up to ", kDetectorFormatVersion, "; upgrade birdcore");
    require(file.has("checksum"),
            "it is truncated: the checksum on its last line is missing; copy the file again");

    DetectorConfig config = read_lab_keys(file, version >= 2);
    config.spectrogram.window = file.choice("hammingWindow", kWindows);
    config.spectrogram.magnitude_floor = file.floats("magnitudeFloor", 1).front();
    config.timing = file.choice("triggerTiming", kTimings);
    config.lead_s = file.real("leadSeconds");
    for (std::size_t k = 0; k < config.targets.size(); ++k) {
        config.targets[k].name = unescape(file.text(message("target", k, ".name")));
        config.targets[k].debounce_s = file.real(message("target", k, ".debounceSeconds"));
    }
    constexpr std::string_view kProvenance = "provenance.";
    for (const auto& [key, entry] : file.entries()) {
        if (!key.starts_with(kProvenance)) continue;
        config.provenance[unescape(key.substr(kProvenance.size()))] = unescape(entry.value);
    }
    require(file.text("checksum") == checksum(file),
            "its checksum does not match, so it is truncated, damaged or edited; only thresholds, "
            "target names, debounce times and provenance may be changed by hand");
    return config;
}

std::string read_bytes(const std::filesystem::path& path) {
    std::error_code error;
    const std::uintmax_t n_bytes = std::filesystem::file_size(path, error);
    require(!error, "cannot read it: ", error.message());
    require_size(n_bytes);
    std::string bytes(n_bytes, '\0');
    std::ifstream stream(path, std::ios::binary);
    stream.read(bytes.data(), static_cast<std::streamsize>(n_bytes));
    require(stream.good(), "cannot read it; check its permissions");
    return bytes;
}

}  // namespace

DetectorConfig parse_detector(std::string_view text, Callback<const std::string&> on_warning) {
    require_size(text.size());
    std::string narrowed;
    if (text.starts_with("\xFF\xFE") || text.starts_with("\xFE\xFF"))
        text = narrowed = from_utf16(text);
    require(!text.starts_with("MATLAB"),
            "it is a MATLAB file; turn it into text with birdcore convert");
    const KeyValues file(text);
    const bool is_ours = file.has("formatVersion");
    require(is_ours || file.has("samplingRate") || file.has("layers"),
            "it is not a detector file, or is truncated: it has no samplingRate line");
    require(is_ours || !file.has("checksum"), "it is damaged: its formatVersion line is missing");

    DetectorConfig config = is_ours ? read_own_format(file) : read_lab_keys(file);
    validated(config);
    if (!is_ours && (config.input_steps.empty() || is_map(config.input_steps.front()))) {
        on_warning(
            "it lacks the z-score step (normalizestd) that the lab's trainer applies, so it "
            "probably does not compute what was trained; use the detector's .mat file instead, or "
            "birdcore convert --add-z-score");
    }
    return config;
}

DetectorConfig load_detector_file(const std::filesystem::path& path,
                                  Callback<const std::string&> on_warning) {
    const std::u8string utf8 = path.u8string();
    const std::string prefix = std::string(utf8.begin(), utf8.end()) + ": ";
    try {
        return parse_detector(read_bytes(path),
                              [&](const std::string& warning) { on_warning(prefix + warning); });
    } catch (const std::invalid_argument& error) {
        throw std::invalid_argument(prefix + error.what());
    }
}

}  // namespace birdcore
