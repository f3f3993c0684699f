// The core's detector and plain C++ ones, driven one hop at a time.
//
// The plain ones do the steps as the lab's Swift program does, with the best general libraries:
// window, FFTW, magnitudes, two normalisation passes, OpenBLAS matrix-vector products.
#include <cblas.h>
#include <fftw3.h>

#include <algorithm>
#include <birdcore/detect/detector.hpp>
#include <birdcore/detect/detector_file.hpp>
#include <bit>
#include <chrono>
#include <cmath>
#include <numbers>

#include "detect/validate.hpp"
#include "dsp/simd.hpp"

using namespace birdcore;

namespace {

/// Window, FFTW and magnitudes.
class PlainSpectrum {
public:
    explicit PlainSpectrum(const SpectrogramConfig& config)
        : bins_(bin_range(config)),
          size_(config.fft_size),
          window_(size_),
          frame_(size_),
          spectrum_(size_ + 2),
          plan_(fftwf_plan_dft_r2c_1d(size_, frame_.data(),
                                      reinterpret_cast<fftwf_complex*>(spectrum_.data()),
                                      FFTW_MEASURE)) {
        const int period = size_ - (config.window == SpectrogramConfig::Window::symmetric);
        for (int i = 0; i < size_; ++i) {
            window_[i] = 0.54 - 0.46 * std::cos(2 * std::numbers::pi * i / period);
        }
    }

    void magnitudes(const float* samples, float* row) {
        for (int i = 0; i < size_; ++i) frame_[i] = samples[i] * window_[i];
        fftwf_execute(plan_);
        const float* bin = &spectrum_[2 * bins_.first];
        for (std::size_t b = 0; b < bins_.count; ++b) {
            row[b] = std::sqrt(bin[2 * b] * bin[2 * b] + bin[2 * b + 1] * bin[2 * b + 1]);
        }
    }

    int n_bins() const { return static_cast<int>(bins_.count); }

private:
    BinRange bins_;
    int size_;
    AlignedVector<float> window_, frame_, spectrum_;
    fftwf_plan plan_;
};

/// sums = biases + weights x
template <typename Layer>
void affine(const Layer& layer, const float* x, float* sums) {
    const int n_units = static_cast<int>(layer.biases.size());
    const int n_inputs = static_cast<int>(layer.weights.size()) / n_units;
    std::copy(layer.biases.begin(), layer.biases.end(), sums);
    cblas_sgemv(CblasRowMajor, CblasNoTrans, n_units, n_inputs, 1, layer.weights.data(), n_inputs,
                x, 1, 1, sums, 1);
}

struct Plain {
    explicit Plain(const DetectorConfig& config) : config(config), spectrum(config.spectrogram) {}
    virtual ~Plain() = default;
    virtual float score(const float* samples) = 0;

    DetectorConfig config;
    PlainSpectrum spectrum;
};

/// For the published form: linear magnitudes, z-score, map, tanh layer, one linear output.
class PlainPublished final : public Plain {
public:
    explicit PlainPublished(const DetectorConfig& config)
        : Plain(config),
          n_inputs_(spectrum.n_bins() * config.n_frames),
          ring_(2 * n_inputs_),
          input_(n_inputs_),
          hidden_(config.layers[0].biases.size()) {}

    float score(const float* samples) override {
        // Each frame is written twice, so that the latest ones are contiguous.
        float* row = &ring_[oldest_];
        spectrum.magnitudes(samples, row);
        std::copy_n(row, spectrum.n_bins(), row + n_inputs_);
        oldest_ = (oldest_ + spectrum.n_bins()) % n_inputs_;

        const float* v = &ring_[oldest_];
        float total = 0, squares = 0;
        for (int i = 0; i < n_inputs_; ++i) total += v[i], squares += v[i] * v[i];
        const float mean = total / n_inputs_,
                    gain = 1 / std::sqrt(squares / n_inputs_ - mean * mean);
        float* x = input_.data();
        for (int i = 0; i < n_inputs_; ++i) x[i] = (v[i] - mean) * gain;
        const NetworkStep& map = config.input_steps[1];
        for (int i = 0; i < n_inputs_; ++i)
            x[i] = (x[i] - map.offsets[i]) * map.gains[i] + map.y_offset;

        const NetworkLayer& second = config.layers[1];
        affine(config.layers[0], x, hidden_.data());
        for (float& h : hidden_) h = std::tanh(h);
        const int n_hidden = static_cast<int>(hidden_.size());
        return second.biases[0] + cblas_sdot(n_hidden, second.weights.data(), 1, hidden_.data(), 1);
    }

private:
    int n_inputs_;
    std::size_t oldest_ = 0;
    AlignedVector<float> ring_, input_, hidden_;
};

/// For the default recipe: each convolution keeps a ring of its inputs, and gathers its taps.
class PlainConvolutional final : public Plain {
public:
    explicit PlainConvolutional(const DetectorConfig& config) : Plain(config) {
        for (const NetworkConvolution& layer : config.convolutions) {
            const std::size_t n_rows = std::bit_ceil((layer.n_taps - 1U) * layer.dilation + 1U);
            const std::size_t n_inputs = layer.weights.size() / layer.biases.size() / layer.n_taps;
            rings_.push_back({n_rows - 1, n_inputs, AlignedVector<float>(n_rows * n_inputs)});
        }
    }

    float score(const float* samples) override {
        float *values = values_.data(), *sums = sums_.data(), *last_sums = last_sums_.data();
        spectrum.magnitudes(samples, values);
        const float floor = config.spectrogram.magnitude_floor;
        for (int b = 0; b < spectrum.n_bins(); ++b) values[b] = std::log(values[b] + floor);
        for (std::size_t k = 0; k < rings_.size(); ++k) {
            const NetworkConvolution& layer = config.convolutions[k];
            auto& [mask, n_inputs, rows] = rings_[k];
            std::copy_n(values, n_inputs, &rows[(frame_ & mask) * n_inputs]);
            for (int tap = 0; tap < layer.n_taps; ++tap) {
                const std::size_t row = (frame_ - (layer.n_taps - 1 - tap) * layer.dilation) & mask;
                std::copy_n(&rows[row * n_inputs], n_inputs, &taps_[tap * n_inputs]);
            }
            affine(layer, taps_.data(), sums);
            const std::size_t n_units = layer.biases.size();
            for (std::size_t u = 0; layer.is_residual && u < n_units; ++u) sums[u] += last_sums[u];
            for (std::size_t u = 0; u < n_units; ++u) values[u] = std::max(sums[u], 0.0F);
            std::swap(sums, last_sums);
        }
        ++frame_;
        affine(config.layers[0], values, sums);
        for (std::size_t u = 0; u < config.layers[0].biases.size(); ++u) {
            values[u] = std::max(sums[u], 0.0F);
        }
        affine(config.layers[1], values, sums);
        for (std::size_t u = 0; u < config.targets.size(); ++u) {
            values[u] = 1 / (1 + std::exp(-sums[u]));
        }
        return values[0];
    }

private:
    struct Ring {
        std::size_t mask, n_inputs;
        AlignedVector<float> rows;
    };
    std::vector<Ring> rings_;
    std::size_t frame_ = 0;
    AlignedVector<float> values_ = AlignedVector<float>(1024), sums_ = values_,
                         last_sums_ = values_, taps_ = values_;
};

/// Calls step(end) for the end of each frame. With `seconds`, each call is timed on its own.
template <typename Step>
void each_frame(const SpectrogramConfig& config, long n_samples, double* seconds, Step step) {
    using Clock = std::chrono::steady_clock;
    for (long end = config.window_samples; end <= n_samples; end += config.hop_samples) {
        const auto start = seconds != nullptr ? Clock::now() : Clock::time_point();
        step(end);
        if (seconds != nullptr)
            *seconds++ = std::chrono::duration<double>(Clock::now() - start).count();
    }
}

}  // namespace

// Each run returns the last frame's score.
extern "C" {

void* open_core(const char* text) { return new Detector(parse_detector(text)); }

float run_core(void* handle, const float* audio, long n_samples, double* seconds) {
    auto& detector = *static_cast<Detector*>(handle);
    detector.reset();
    float last = 0;
    long start = 0;
    each_frame(detector.config().spectrogram, n_samples, seconds, [&](long end) {
        detector.process({audio + start, audio + end}, {},
                         [&](const FrameScores& frame) { last = frame.scores[0]; });
        start = end;
    });
    return last;
}

void* open_plain(const char* text) {
    openblas_set_num_threads(1);
    const DetectorConfig config = parse_detector(text);
    if (config.convolutions.empty()) return static_cast<Plain*>(new PlainPublished(config));
    return static_cast<Plain*>(new PlainConvolutional(config));
}

float run_plain(void* handle, const float* audio, long n_samples, double* seconds) {
    auto& detector = *static_cast<Plain*>(handle);
    const SpectrogramConfig& config = detector.config.spectrogram;
    float last = 0;
    each_frame(config, n_samples, seconds,
               [&](long end) { last = detector.score(audio + end - config.window_samples); });
    return last;
}

/// Nothing but independent multiply-adds on the widest vectors. Returns how many it did.
double peak_multiply_adds(long n_rounds) {
#if defined(__AVX512F__)
    constexpr int kLanes = 16;
#elif defined(__AVX__)
    constexpr int kLanes = 8;
#else
    constexpr int kLanes = 4;
#endif
    using Vec = float __attribute__((vector_size(4 * kLanes)));
    constexpr int kChains = 12;
    static volatile float half = 0.5F;
    const Vec gain = half + Vec{}, offset = half + Vec{};
    Vec sums[kChains];
    for (Vec& sum : sums) sum = half + Vec{};
    for (long round = 0; round < n_rounds; ++round) {
#pragma GCC unroll 12
        for (Vec& sum : sums) sum = sum * gain + offset;
    }
    double n_done = 0;  // every chain has converged to 1
    for (const Vec& sum : sums) n_done += static_cast<double>(sum[0]) * kLanes * n_rounds;
    return n_done;
}
}
