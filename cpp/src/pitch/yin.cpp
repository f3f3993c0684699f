// YIN (de Cheveigne and Kawahara 2002) and YIN-bird (O'Reilly, Marples, Kelly and Harte 2016).
#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "pitch/frames.hpp"
#include "pitch/method.hpp"
#include "pitch/pitch_kernels.hpp"
#include "pitch/spectrum.hpp"

namespace birdcore::pitch {
namespace {

constexpr float kDipThreshold = 0.1F;
constexpr float kVoicedBelow = 0.2F;          // the aperiodicity of YIN's "good" quality
constexpr double kSegmentS = 3000 / 44100.0;  // YIN-bird sets one floor for each segment

/// YIN on one frame, at whole-sample lags.
class YinFrame {
public:
    explicit YinFrame(const MethodSettings& settings)
        : rate_hz_(settings.rate_hz),
          n_window_(to_samples(settings.window_s, rate_hz_)),
          min_lag_(static_cast<std::size_t>(rate_hz_ / settings.range.max_hz)),
          raw_(longest_lag(settings.range.min_hz) + 2),
          normalised_(raw_.size()) {}

    std::size_t reach() const noexcept { return (n_window_ + raw_.size()) / 2 + 1; }

    /// `floor_hz` is at least the range's min_hz.
    PitchEstimate estimate(const float* centre, double floor_hz) noexcept {
        const std::size_t max_lag = longest_lag(floor_hz);
        if (max_lag < min_lag_) return kUnvoiced;
        fill_differences(centre, max_lag + 1);
        const std::size_t lag = chosen_lag(max_lag);
        const float aperiodicity = std::min(normalised_[lag], 1.0F);
        if (aperiodicity >= kVoicedBelow) return {kNoPitch, aperiodicity};
        const float period = lag + vertex_offset(raw_[lag - 1], raw_[lag], raw_[lag + 1]);
        return {static_cast<float>(rate_hz_ / period), aperiodicity};
    }

private:
    std::size_t longest_lag(double floor_hz) const noexcept {
        return static_cast<std::size_t>(std::ceil(rate_hz_ / floor_hz));
    }

    void fill_differences(const float* centre, std::size_t last_lag) noexcept {
        float total = 0;
        for (std::size_t lag = 1; lag <= last_lag; ++lag) {
            const float* early = centre - (n_window_ + lag) / 2;
            raw_[lag] =
                kernels_->mean_squared_difference(early, early + lag, n_window_) + kSilentPower;
            total += raw_[lag];
            normalised_[lag] = raw_[lag] * lag / total;
        }
    }

    /// The first dip under the threshold, or else the deepest point.
    std::size_t chosen_lag(std::size_t max_lag) const noexcept {
        std::size_t deepest = min_lag_;
        for (std::size_t lag = min_lag_; lag <= max_lag; ++lag) {
            const float depth = normalised_[lag];
            if (depth < kDipThreshold && depth <= normalised_[lag + 1]) return lag;
            if (depth < normalised_[deepest]) deepest = lag;
        }
        return deepest;
    }

    const PitchKernels* kernels_ = &select_pitch_kernels();
    double rate_hz_;
    std::size_t n_window_, min_lag_;
    std::vector<float> raw_, normalised_;  // by lag
};

class Yin final : public Method {
public:
    explicit Yin(const MethodSettings& settings)
        : floor_hz_(settings.range.min_hz),
          yin_(settings),
          frames_({static_cast<double>(settings.hop_samples), yin_.reach(), kMaxPiece}) {}

    void process(std::span<const float> piece, Callback<PitchEstimate> report) noexcept override {
        for (frames_.append(piece); frames_.ready(); frames_.advance()) {
            report(yin_.estimate(frames_.centre(), floor_hz_));
        }
    }
    void reset() noexcept override { frames_.reset(); }
    std::size_t latency_samples() const noexcept override { return yin_.reach(); }

private:
    double floor_hz_;
    YinFrame yin_;
    Frames frames_;
};

/// The paper runs YIN over the whole recording once for each floor. Limiting the lags frame by
/// frame gives the same result in one run.
class YinBird final : public Method {
public:
    YinBird(const MethodSettings& settings, double mean_peak_db)
        : range_(settings.range),
          mean_peak_db_(mean_peak_db),
          yin_(settings),
          prominence_(settings.rate_hz),
          segment_samples_(static_cast<std::int64_t>(to_samples(kSegmentS, settings.rate_hz))),
          reach_(segment_samples_ + std::max(yin_.reach(), prominence_.reach())),
          frames_({static_cast<double>(settings.hop_samples), reach_, kMaxPiece}) {}

    void process(std::span<const float> piece, Callback<PitchEstimate> report) noexcept override {
        for (frames_.append(piece); frames_.ready(); frames_.advance()) {
            const std::int64_t segment = frames_.centre_sample() / segment_samples_;
            if (segment != segment_) floor_hz_ = segment_floor_hz(segment * segment_samples_);
            segment_ = segment;
            report(yin_.estimate(frames_.centre(), floor_hz_));
        }
    }
    void reset() noexcept override {
        frames_.reset();
        segment_ = -1;
    }
    std::size_t latency_samples() const noexcept override { return reach_; }

private:
    /// The lowest prominent frequency among the segment's louder frames, to the nearest 100 Hz.
    double segment_floor_hz(std::int64_t start) noexcept {
        const auto hop = static_cast<std::int64_t>(prominence_.hop_samples());
        double lowest_hz = std::numeric_limits<double>::infinity();
        for (auto at = (start + hop - 1) / hop * hop; at < start + segment_samples_; at += hop) {
            const auto peak = prominence_.peak(frames_.centre() + (at - frames_.centre_sample()));
            if (peak.level_db >= mean_peak_db_) lowest_hz = std::min(lowest_hz, peak.frequency_hz);
        }
        if (std::isinf(lowest_hz)) return range_.min_hz;
        return std::max(range_.min_hz, 100 * std::round(lowest_hz / 100));
    }

    Range range_;
    double mean_peak_db_;
    YinFrame yin_;
    Prominence prominence_;
    std::int64_t segment_samples_;
    std::size_t reach_;
    Frames frames_;
    std::int64_t segment_ = -1;
    double floor_hz_ = 0;
};

}  // namespace

std::unique_ptr<Method> make_yin(const MethodSettings& settings) {
    return std::make_unique<Yin>(settings);
}

std::unique_ptr<Method> make_yin_bird(const MethodSettings& settings, double mean_peak_db) {
    return std::make_unique<YinBird>(settings, mean_peak_db);
}

}  // namespace birdcore::pitch
