#include "detect/file_format.hpp"

#include <cstdint>

#include "detect/validate.hpp"

namespace birdcore {
namespace {

class Writer {
public:
    template <typename... Parts>
    void add(const std::string& key, const Parts&... value) {
        text += message(key, " = ", value..., "\n");
    }

    void add_list(const std::string& key, const std::vector<float>& values) {
        std::string list;
        for (const float value : values) list += (list.empty() ? "" : ", ") + number_text(value);
        add(key, list);
    }

    std::string text;
};

void write_own_keys(Writer& out, const DetectorConfig& config) {
    out.add("formatVersion", config.convolutions.empty() ? 1 : kDetectorFormatVersion);
    for (const auto& [key, value] : config.provenance) {
        out.add("provenance." + escape(key), escape(value));
    }
    for (std::size_t k = 0; k < config.targets.size(); ++k) {
        out.add(message("target", k, ".name"), escape(config.targets[k].name));
        out.add(message("target", k, ".debounceSeconds"),
                number_text(config.targets[k].debounce_s));
    }
    out.add("triggerTiming", kTimings.of(config.timing));
    out.add("leadSeconds", number_text(config.lead_s));
    out.add("hammingWindow", kWindows.of(config.spectrogram.window));
    out.add("magnitudeFloor", number_text(config.spectrogram.magnitude_floor));
}

void write_convolutions(Writer& out, const std::vector<NetworkConvolution>& convolutions) {
    out.add("convolutions", convolutions.size());
    for (std::size_t i = 0; i < convolutions.size(); ++i) {
        const NetworkConvolution& layer = convolutions[i];
        const std::string prefix = message("convolution", i);
        out.add(prefix + ".taps", layer.n_taps);
        out.add(prefix + ".dilation", layer.dilation);
        out.add(prefix + ".outputs", layer.biases.size());
        out.add(prefix + ".residual", kNoOrYes.of(layer.is_residual));
        out.add_list(prefix + ".weights", layer.weights);
        out.add_list(prefix + ".biases", layer.biases);
    }
}

void write_steps(Writer& out, const char* name, const std::vector<NetworkStep>& steps) {
    out.add(message(name, "Count"), steps.size());
    for (std::size_t i = 0; i < steps.size(); ++i) {
        const std::string prefix = message(name, i);
        out.add(prefix + ".function", kStepFunctions.of(steps[i].function));
        if (!is_map(steps[i])) continue;
        out.add_list(prefix + ".xOffsets", steps[i].offsets);
        out.add_list(prefix + ".gains", steps[i].gains);
        out.add(prefix + y_offset_key(steps[i]), number_text(steps[i].y_offset));
    }
}

void write_lab_keys(Writer& out, const DetectorConfig& config) {
    const SpectrogramConfig& spectrogram = config.spectrogram;
    out.add("samplingRate", number_text(spectrogram.rate_hz));
    out.add("fourierLength", spectrogram.fft_size);
    out.add("windowLength", spectrogram.window_samples);
    out.add("windowOverlap", spectrogram.window_samples - spectrogram.hop_samples);
    out.add("freqRange", number_text(spectrogram.low_hz), ", ", number_text(spectrogram.high_hz));
    out.add("timeRange", config.n_frames);
    std::vector<float> thresholds(config.targets.size());
    for (std::size_t k = 0; k < thresholds.size(); ++k) thresholds[k] = config.targets[k].threshold;
    out.add_list("thresholds", thresholds);
    out.add("scaling", kScalings.of(spectrogram.scaling));
    write_steps(out, "processInputs", config.input_steps);
    write_steps(out, "processOutputs", config.output_steps);
    out.add("layers", config.layers.size());
    for (std::size_t i = 0; i < config.layers.size(); ++i) {
        const NetworkLayer& layer = config.layers[i];
        const std::string prefix = message("layer", i);
        out.add(prefix + ".inputs", layer.weights.size() / layer.biases.size());
        out.add(prefix + ".outputs", layer.biases.size());
        out.add_list(prefix + ".weights", layer.weights);
        out.add_list(prefix + ".biases", layer.biases);
        out.add(prefix + ".transferFunction", kTransferFunctions.of(layer.activation));
    }
}

bool is_checked(std::string_view key) {
    return key != "checksum" && key != "thresholds" && !key.starts_with("target") &&
           !key.starts_with("provenance.");
}

}  // namespace

std::string checksum(const KeyValues& entries) {
    std::uint32_t hash = 0x811c9dc5;  // 32-bit FNV-1a
    const auto add = [&hash](std::string_view text) {
        for (const char c : text) hash = (hash ^ static_cast<unsigned char>(c)) * 0x01000193U;
    };
    for (const auto& [key, entry] : entries.entries()) {
        if (!is_checked(key)) continue;
        for (const auto part : std::array<std::string_view, 4>{key, "=", entry.value, "\n"})
            add(part);
    }
    std::array<char, 9> digits{};
    std::snprintf(digits.data(), digits.size(), "%08x", static_cast<unsigned>(hash));
    return digits.data();
}

std::string format_detector(const DetectorConfig& config, bool lab_keys_only) {
    validated(config);
    require(!lab_keys_only || config.convolutions.empty(),
            "the lab's keys have no place for this detector's convolutions");
    Writer out{"# Syllable detector written by birdcore\n"};
    if (!lab_keys_only) write_own_keys(out, config);
    write_lab_keys(out, config);
    if (!config.convolutions.empty()) write_convolutions(out, config.convolutions);
    if (!lab_keys_only) out.add("checksum", checksum(KeyValues(out.text)));
    require(out.text.size() <= detector_limits::kFileBytes,
            "the detector's text would pass the limit of ", detector_limits::kFileBytes >> 20U,
            " MB; use a smaller network");
    return out.text;
}

}  // namespace birdcore
