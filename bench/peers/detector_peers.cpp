// The core's detector and a plain C++ one, driven one hop at a time.
//
// The plain one does the steps as the lab's Swift program does, with the best general libraries:
// window, FFTW, magnitudes, two normalisation passes, OpenBLAS matrix-vector products.
#include <cblas.h>
#include <fftw3.h>

#include <algorithm>
#include <birdcore/detect/detector.hpp>
#include <birdcore/detect/detector_file.hpp>
#include <chrono>
#include <cmath>
#include <numbers>

#include "detect/validate.hpp"
#include "dsp/simd.hpp"

using namespace birdcore;

namespace {

/// For the published form: linear magnitudes, z-score, map, tanh layer, one linear output.
class PlainDetector {
public:
    explicit PlainDetector(const DetectorConfig& config)
        : config_(config),
          bins_(bin_range(config.spectrogram)),
          size_(config.spectrogram.fft_size),
          n_inputs_(static_cast<int>(bins_.count) * config.n_frames),
          window_(size_),
          frame_(size_),
          spectrum_(size_ + 2),
          ring_(2 * n_inputs_),
          input_(n_inputs_),
          hidden_(config.layers[0].biases.size()),
          plan_(fftwf_plan_dft_r2c_1d(size_, frame_.data(),
                                      reinterpret_cast<fftwf_complex*>(spectrum_.data()),
                                      FFTW_MEASURE)) {
        for (int i = 0; i < size_; ++i) {
            window_[i] = 0.54 - 0.46 * std::cos(2 * std::numbers::pi * i / (size_ - 1));
        }
    }

    float score(const float* samples) {
        for (int i = 0; i < size_; ++i) frame_[i] = samples[i] * window_[i];
        fftwf_execute(plan_);
        // Each frame is written twice, so that the latest ones are contiguous.
        const float* bin = &spectrum_[2 * bins_.first];
        float* row = &ring_[oldest_];
        for (std::size_t b = 0; b < bins_.count; ++b) {
            row[b] = std::sqrt(bin[2 * b] * bin[2 * b] + bin[2 * b + 1] * bin[2 * b + 1]);
        }
        std::copy_n(row, bins_.count, row + n_inputs_);
        oldest_ = (oldest_ + bins_.count) % n_inputs_;

        const float* v = &ring_[oldest_];
        float total = 0, squares = 0;
        for (int i = 0; i < n_inputs_; ++i) total += v[i], squares += v[i] * v[i];
        const float mean = total / n_inputs_,
                    gain = 1 / std::sqrt(squares / n_inputs_ - mean * mean);
        float* x = input_.data();
        for (int i = 0; i < n_inputs_; ++i) x[i] = (v[i] - mean) * gain;
        const NetworkStep& map = config_.input_steps[1];
        for (int i = 0; i < n_inputs_; ++i)
            x[i] = (x[i] - map.offsets[i]) * map.gains[i] + map.y_offset;

        const int n_hidden = static_cast<int>(hidden_.size());
        const NetworkLayer &first = config_.layers[0], &second = config_.layers[1];
        std::copy(first.biases.begin(), first.biases.end(), hidden_.begin());
        cblas_sgemv(CblasRowMajor, CblasNoTrans, n_hidden, n_inputs_, 1, first.weights.data(),
                    n_inputs_, x, 1, 1, hidden_.data(), 1);
        for (float& h : hidden_) h = std::tanh(h);
        return second.biases[0] + cblas_sdot(n_hidden, second.weights.data(), 1, hidden_.data(), 1);
    }

    const DetectorConfig& config() const { return config_; }

private:
    DetectorConfig config_;
    BinRange bins_;
    int size_, n_inputs_;
    std::size_t oldest_ = 0;
    AlignedVector<float> window_, frame_, spectrum_, ring_, input_, hidden_;
    fftwf_plan plan_;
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
    return new PlainDetector(parse_detector(text));
}

float run_plain(void* handle, const float* audio, long n_samples, double* seconds) {
    auto& detector = *static_cast<PlainDetector*>(handle);
    const SpectrogramConfig& config = detector.config().spectrogram;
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
