#include "detect/validate.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <set>

#include "detect/folding.hpp"
#include "dsp/fft.hpp"
#include "dsp/require.hpp"

namespace birdcore {
namespace {

namespace limits = detector_limits;

void require_count(const std::string& what, std::size_t count, int least, int most) {
    require(count >= static_cast<std::size_t>(least) && count <= static_cast<std::size_t>(most),
            "the number of ", what, " is ", static_cast<long long>(count), "; the limits are ",
            least, " to ", most);
}

void require_numbers(const std::string& what, const std::vector<float>& values, std::size_t n) {
    require(values.size() == n, what, " has ", values.size(), " numbers where ", n, " are needed");
    require(std::all_of(values.begin(), values.end(), [](float x) { return std::isfinite(x); }),
            what, " holds a number that is not finite");
}

void validate_steps(const std::string& name, const std::vector<NetworkStep>& steps, std::size_t n) {
    require_count(name + " steps", steps.size(), 0, limits::kSteps);
    for (std::size_t i = 0; i < steps.size(); ++i) {
        const std::size_t n_needed = is_map(steps[i]) ? n : 0;
        require_numbers(message(name, " step ", i, ": the list of offsets"), steps[i].offsets,
                        n_needed);
        require_numbers(message(name, " step ", i, ": the list of gains"), steps[i].gains,
                        n_needed);
        require_numbers(message(name, " step ", i), {steps[i].y_offset}, 1);
    }
}

/// Returns the number of outputs, and adds to `n_weights`.
std::size_t validate_convolutions(const DetectorConfig& config, std::size_t n_inputs,
                                  std::size_t& n_weights) {
    require_count("convolutions", config.convolutions.size(), 1, limits::kLayers);
    require(config.input_steps.empty() && config.output_steps.empty(),
            "a detector with convolutions can have no input or output steps");
    long long n_spanned = 1;
    for (std::size_t i = 0; i < config.convolutions.size(); ++i) {
        const NetworkConvolution& layer = config.convolutions[i];
        const std::string name = message("convolution ", i);
        const std::size_t n_units = layer.biases.size();
        require_count("units in " + name, n_units, 1, limits::kLayerWidth);
        require_count("taps in " + name, layer.n_taps, 1, limits::kFrames);
        require_count("frames between the taps of " + name, layer.dilation, 1, limits::kFrames);
        const std::size_t n_own = n_units * layer.n_taps * n_inputs;
        require_count("weights", n_weights += n_own, 1, limits::kWeights);
        require_numbers(message(name, ": the list of weights (", n_units, " units x ", layer.n_taps,
                                " taps x ", n_inputs, " inputs)"),
                        layer.weights, n_own);
        require_numbers(name + ": the list of biases", layer.biases, n_units);
        require(!layer.is_residual || (i > 0 && n_units == n_inputs), name,
                " is residual, but does not follow a convolution with as many units");
        n_spanned += (layer.n_taps - 1LL) * layer.dilation;
        n_inputs = n_units;
    }
    require(n_spanned == config.n_frames, "the convolutions span ", n_spanned,
            " frames, but the context is ", config.n_frames);
    return n_inputs;
}

/// Returns the number of outputs. `n_weights` come before these layers.
std::size_t validate_layers(const std::vector<NetworkLayer>& layers, std::size_t n_inputs,
                            std::size_t n_weights) {
    require_count("layers", layers.size(), 1, limits::kLayers);
    for (std::size_t i = 0; i < layers.size(); ++i) {
        const std::size_t n_units = layers[i].biases.size();
        require_count(message("units in layer ", i), n_units, 1, limits::kLayerWidth);
        require_count("weights", n_weights += n_units * n_inputs, 1, limits::kWeights);
        require_numbers(message("layer ", i, ": the list of weights (", n_units, " units x ",
                                n_inputs, " inputs)"),
                        layers[i].weights, n_units * n_inputs);
        require_numbers(message("layer ", i, ": the list of biases"), layers[i].biases, n_units);
        n_inputs = n_units;
    }
    return n_inputs;
}

void validate_targets(const std::vector<DetectorTarget>& targets, std::size_t n_outputs) {
    require_count("targets", targets.size(), 1, limits::kTargets);
    require(targets.size() == n_outputs, "there are ", targets.size(),
            " targets, but the last layer has ", n_outputs, " outputs");
    std::set<std::string> names;
    for (const auto& [name, threshold, debounce_s] : targets) {
        require(!name.empty(), "a target has no name");
        require(names.insert(name).second, "two targets are named '", name, "'");
        require(std::isfinite(threshold), "the threshold of '", name, "' is not finite");
        require(debounce_s >= 0 && debounce_s <= 3600, "the debounce of '", name, "' is ",
                debounce_s, " s; use 0 to 3600 s");
    }
}

}  // namespace

BinRange bin_range(const SpectrogramConfig& config) {
    const double first = std::ceil(config.low_hz * config.fft_size / config.rate_hz);
    const double last = std::min(std::floor(config.high_hz * config.fft_size / config.rate_hz),
                                 config.fft_size / 2.0 - 1);
    require(first <= last, "the band from ", config.low_hz, " to ", config.high_hz,
            " Hz holds no FFT bin; bins are ", config.rate_hz / config.fft_size,
            " Hz apart and end below ", config.rate_hz / 2, " Hz");
    return {static_cast<std::size_t>(first), static_cast<std::size_t>(last - first) + 1};
}

const SpectrogramConfig& validated(const SpectrogramConfig& config) {
    constexpr int kMinFftSize = RealFft::kMinSize;
    require(config.rate_hz >= 1000 && config.rate_hz <= 1e6, "the sample rate is ", config.rate_hz,
            " Hz; the limits are 1 kHz to 1 MHz");
    require(config.fft_size >= kMinFftSize && config.fft_size <= limits::kFftSize &&
                std::has_single_bit(static_cast<unsigned>(config.fft_size)),
            "the FFT size is ", config.fft_size, "; use a power of two within the limits of ",
            kMinFftSize, " to ", limits::kFftSize);
    require_count("samples in the window", config.window_samples, 2, config.fft_size);
    require_count("samples in the hop", config.hop_samples, 1, limits::kHopSamples);
    require(config.low_hz >= 0 && config.low_hz < config.high_hz && std::isfinite(config.high_hz),
            "the band runs from ", config.low_hz, " to ", config.high_hz,
            " Hz; give the lower frequency first, and not below 0");
    require(config.magnitude_floor >= 0 && std::isfinite(config.magnitude_floor),
            "the magnitude floor is ", config.magnitude_floor, "; use 0 or more");
    bin_range(config);
    return config;  // NOLINT(bugprone-return-const-ref-from-parameter)
}

const DetectorConfig& validated(const DetectorConfig& config) {
    const std::size_t n_bins = bin_range(validated(config.spectrogram)).count;
    require_count("frames of context", config.n_frames, 1, limits::kFrames);
    std::size_t n_inputs = n_bins * config.n_frames, n_weights = 0;
    require_count("network inputs (bins x frames)", n_inputs, 1, limits::kInputs);
    validate_steps("input", config.input_steps, n_inputs);
    const bool is_dense = config.convolutions.empty();
    if (!is_dense) n_inputs = validate_convolutions(config, n_bins, n_weights);
    const std::size_t n_outputs = validate_layers(config.layers, n_inputs, n_weights);
    if (is_dense) fold_input(config);  // for its refusal, so that whatever loads can also run
    for (const NetworkStep& step : config.output_steps) {
        require(is_map(step), "an output step must be mapminmax or mapstd");
        require(std::count(step.gains.begin(), step.gains.end(), 0.0F) == 0,
                "an output step has a gain of 0, which cannot be inverted");
    }
    validate_steps("output", config.output_steps, n_outputs);
    validate_targets(config.targets, n_outputs);
    require(std::abs(config.lead_s) <= 10, "the lead is ", config.lead_s, " s; the limit is 10 s");
    return config;  // NOLINT(bugprone-return-const-ref-from-parameter)
}

}  // namespace birdcore
