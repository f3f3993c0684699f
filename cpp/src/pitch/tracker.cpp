#include "pitch/tracker.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "dsp/denormals.hpp"
#include "dsp/require.hpp"

namespace birdcore::pitch {
namespace {

/// Hann windows of three periods keep neighbouring harmonics apart.
double resolving_window_s(Range range) { return 3 / std::min(range.min_hz, kDefaultMinHz); }

MethodSettings checked_settings(const TrackerConfig& config) {
    const std::string& method = config.method;
    require(method == "auto" || method == "yin" || method == "yin-bird" || method == "hps",
            "method is '", method, "'; use auto, yin, yin-bird or hps");
    // O'Reilly et al. ran plain YIN with a floor of 500 Hz, and both YINs on 6.7 ms.
    const Range range = checked_range(config.rate_hz, {config.min_hz, config.max_hz},
                                      method == "yin" ? 500 : kDefaultMinHz);
    const double default_window_s = method == "auto"  ? 0.002
                                    : method == "hps" ? resolving_window_s(range)
                                                      : 0.0067;
    const double window_s = config.window_s == 0 ? default_window_s : config.window_s;
    require(window_s >= 0.001 && window_s <= 0.1, "the window is ", window_s,
            " s; use 0.001 to 0.1 s");
    require(config.hop_s >= 0.00025 && config.hop_s <= 0.1, "the hop is ", config.hop_s,
            " s; use 0.00025 to 0.1 s");
    return {config.rate_hz, range, to_samples(config.hop_s, config.rate_hz), window_s};
}

std::unique_ptr<Method> make_method(const TrackerConfig& config, const MethodSettings& settings) {
    if (config.method == "yin") return make_yin(settings);
    if (config.method == "yin-bird") return make_yin_bird(settings, config.mean_peak_db);
    if (config.method == "hps") return make_hps(settings);
    return make_auto(settings, config.keep_echoes);
}

std::optional<Spectrum> sci_spectrum(bool is_wanted, const MethodSettings& settings) {
    if (!is_wanted) return std::nullopt;
    return Spectrum(settings.rate_hz, resolving_window_s(settings.range), kSciTopHz);
}

}  // namespace

Tracker::Tracker(const TrackerConfig& config)
    : settings_(checked_settings(config)),
      method_(make_method(config, settings_)),
      spectrum_(sci_spectrum(config.sci, settings_)),
      lead_samples_(spectrum_ ? spectrum_->reach() : 0),
      audio_(spectrum_ ? latency_samples() + lead_samples_ + 2 : 1, kMaxPiece) {}

void Tracker::analyse(std::span<const float> piece, std::int64_t end_sample,
                      Callback<const Frame&> on_frame) noexcept {
    // A DC offset would otherwise arrive as a step, and make the filters ring.
    if (n_samples_ == 0) offset_ = finite_or_zero(piece.front());
    std::transform(piece.begin(), piece.end(), audio_.extend(piece.size()),
                   [offset = offset_](float sample) { return finite_or_zero(sample) - offset; });
    n_samples_ += static_cast<std::int64_t>(piece.size());
    const auto n_due = static_cast<std::size_t>(
        std::clamp<std::int64_t>(n_samples_ - lead_samples_, 0, std::ssize(piece)));
    method_->process({audio_.end() - lead_samples_ - n_due, n_due}, [&](PitchEstimate estimate) {
        if (next_centre_ >= end_sample) return;
        Frame frame{next_centre_, estimate.f0_hz, estimate.aperiodicity, kNoPitch};
        if (spectrum_ && frame.f0_hz > 0) {
            frame.sci =
                spectrum_->centroid_hz(audio_.end() - (n_samples_ - next_centre_)) / frame.f0_hz;
        }
        on_frame(frame);
        next_centre_ += static_cast<std::int64_t>(settings_.hop_samples);
    });
}

void Tracker::process(std::span<const float> block, Callback<const Frame&> on_frame) noexcept {
    const FlushDenormals flush;
    for (std::size_t at = 0; at < block.size(); at += kMaxPiece) {
        analyse(block.subspan(at, std::min(kMaxPiece, block.size() - at)),
                std::numeric_limits<std::int64_t>::max(), on_frame);
    }
}

void Tracker::finish(Callback<const Frame&> on_frame) noexcept {
    const FlushDenormals flush;
    std::array<float, kMaxPiece> padding{};
    padding.fill(audio_.end()[-1] + offset_);  // zeros would turn a DC offset into a step
    for (const std::int64_t end_sample = n_samples_; next_centre_ < end_sample;) {
        analyse(padding, end_sample, on_frame);
    }
    reset();
}

void Tracker::reset() noexcept {
    method_->reset();
    audio_.reset();
    n_samples_ = next_centre_ = 0;
}

}  // namespace birdcore::pitch
