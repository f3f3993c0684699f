#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "dsp/fft.hpp"
#include "pitch/frames.hpp"

namespace birdcore::pitch {

/// The spectral content index is the centroid up to this frequency, divided by f0.
inline constexpr double kSciTopHz = 12000;

/// The power spectrum, up to `top_hz`, of a Hann-windowed frame less its mean.
class Spectrum {
public:
    /// The FFT is at least `padding` times as long as the window.
    Spectrum(double rate_hz, double window_s, double top_hz, std::size_t padding = 1);

    /// Reads reach() samples on each side of `centre`. Valid until the next call.
    std::span<const float> power(const float* centre) noexcept;
    /// The power-weighted mean frequency; NaN in silence.
    float centroid_hz(const float* centre) noexcept;

    std::size_t reach() const noexcept { return window_.size() / 2; }
    double bin_hz() const noexcept { return bin_hz_; }

private:
    std::vector<float> window_;
    RealFft fft_;
    double bin_hz_;
    std::size_t n_bins_;
    AlignedVector<float> frame_, re_, im_;
};

/// The centroid of the frame about each of `centres`, with silence beyond the audio.
std::vector<float> centroids_hz(std::span<const float> audio, double rate_hz,
                                std::span<const std::int64_t> centres, double window_s,
                                double top_hz);

/// Step 1 of YIN-bird: the prominent frequency of each spectrogram frame.
class Prominence {
public:
    struct Peak {
        double frequency_hz, level_db;
    };

    explicit Prominence(double rate_hz);
    /// The strongest bin above 200 Hz. Its level is minus infinity in digital silence.
    Peak peak(const float* centre) noexcept;

    std::size_t reach() const noexcept { return spectrum_.reach(); }
    std::size_t hop_samples() const noexcept { return spectrum_.reach() / 2; }

private:
    Spectrum spectrum_;
};

/// The mean level of a recording's prominent frequencies, which YIN-bird needs before it starts.
class MeanPeakLevel {
public:
    explicit MeanPeakLevel(double rate_hz);
    void process(std::span<const float> block) noexcept;
    /// Digital silence is left out, since it would pull the mean to minus infinity.
    double level_db() const noexcept;

private:
    Prominence prominence_;
    Frames frames_;
    double total_db_ = 0;
    std::int64_t n_frames_ = 0;
};

}  // namespace birdcore::pitch
