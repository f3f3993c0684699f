// Everything that a detector file holds. docs/detector-file.md describes each part.
#pragma once

#include <map>
#include <string>
#include <vector>

namespace birdcore {

/// Frame j ends after max(window_samples, hop_samples) + j * hop_samples samples and holds the
/// scaled FFT magnitudes of the bins from low_hz to high_hz.
struct SpectrogramConfig {
    enum class Window { symmetric, periodic };  ///< Hamming, with divisor n - 1 or n
    enum class Scaling { linear, log, db };

    double rate_hz = 44100;
    int fft_size = 256;
    int window_samples = 256;
    int hop_samples = 66;
    Window window = Window::symmetric;
    double low_hz = 1000;
    double high_hz = 8000;
    Scaling scaling = Scaling::linear;
    float magnitude_floor = 0;  ///< added before a logarithm
};

/// A normalisation, under the lab's name for it. The first three work on each vector as a whole;
/// the two maps compute (x - offsets) * gains + y_offset.
struct NetworkStep {
    enum class Function { l2normalize, normalize, normalizestd, mapminmax, mapstd };

    Function function = Function::normalizestd;
    std::vector<float> offsets;
    std::vector<float> gains;
    float y_offset = 0;
};

struct NetworkLayer {
    enum class Activation { linear, tanh, logistic, saturating, relu };

    std::vector<float> weights;  ///< [unit][input]
    std::vector<float> biases;   ///< [unit]
    Activation activation = Activation::linear;
};

/// A causal convolution over frames, followed by a ReLU.
struct NetworkConvolution {
    std::vector<float> weights;  ///< [unit][tap][input], oldest tap first
    std::vector<float> biases;   ///< [unit]
    int n_taps = 1;
    int dilation = 1;          ///< frames from one tap to the next
    bool is_residual = false;  ///< the sums of the convolution before are added to its own
};

struct DetectorTarget {
    std::string name;
    float threshold = 0.5F;   ///< a score at or above it fires
    double debounce_s = 0.1;  ///< frames this soon after a trigger cannot fire
};

struct DetectorConfig {
    enum class Timing {
        frame,        ///< at the end of a frame that reaches the threshold
        interpolated  ///< one hop after the score rose through the threshold, between two frames
    };

    SpectrogramConfig spectrogram;
    int n_frames = 33;  ///< frames in the network's input, oldest first
    std::vector<NetworkStep> input_steps;
    std::vector<NetworkLayer> layers;
    std::vector<NetworkStep> output_steps;  ///< maps, applied inverted
    std::vector<DetectorTarget> targets;    ///< one per output of the last layer
    Timing timing = Timing::frame;
    double lead_s = 0;  ///< how early the network was trained to fire; for the record
    std::map<std::string, std::string> provenance;
    /// If there are any, they read the spectrogram, and `layers` read their newest frame. Together
    /// they span n_frames, and there are no input or output steps.
    std::vector<NetworkConvolution> convolutions;
};

}  // namespace birdcore
