#include "rig/engine/meters.hpp"

#include <algorithm>
#include <cmath>

namespace birdcore {
namespace {

std::size_t longest_level_window(const BirdConfig& bird) {
    std::size_t longest = 0;
    for (const RuleConfig& rule : bird.rules)
        longest = std::max(longest, rule.level_window_samples);
    return longest;
}

}  // namespace

Meters::Meters(const BirdConfig& bird, double rate_hz)
    : channel_(bird.channel), recent_(longest_level_window(bird), kMaxPiece) {
    std::vector<PitchMeter::Config> configs;
    for (const RuleConfig& rule : bird.rules) {
        PitchMeter::Config wanted = rule.pitch;
        wanted.rate_hz = rate_hz;
        wanted.history_s = (kMaxPiece + 1) / rate_hz;
        const auto same = std::ranges::find_if(configs, [&](const PitchMeter::Config& other) {
            return other.window_s == wanted.window_s && other.min_hz == wanted.min_hz &&
                   other.max_hz == wanted.max_hz;
        });
        meter_of_rule_.push_back(static_cast<std::size_t>(same - configs.begin()));
        if (same != configs.end()) continue;
        configs.push_back(wanted);
        pitch_meters_.emplace_back(wanted);
    }
}

std::span<const float> Meters::take(const float* frames, std::size_t n_frames,
                                    std::size_t n_channels) noexcept {
    const std::span<float> piece(recent_.extend(n_frames), n_frames);
    for (std::size_t i = 0; i < n_frames; ++i) piece[i] = frames[(i * n_channels) + channel_];
    for (PitchMeter& meter : pitch_meters_) meter.process(piece);
    return piece;
}

void Meters::reset() noexcept {
    recent_.reset();
    for (PitchMeter& meter : pitch_meters_) meter.reset();
}

double Meters::pitch_hz(std::size_t rule, std::size_t samples_ago) noexcept {
    return pitch_meters_[meter_of_rule_[rule]].estimate(samples_ago).f0_hz;
}

double Meters::level_db(std::size_t n_window, std::size_t samples_ago) const noexcept {
    double sum = 0;
    double sum_of_squares = 0;
    for (const double value : std::span(recent_.end() - samples_ago - n_window, n_window)) {
        sum += value;
        sum_of_squares += value * value;
    }
    const auto n = static_cast<double>(n_window);
    constexpr double kSilence = 1e-20;
    return 10 * std::log10(std::max((sum_of_squares - (sum * sum / n)) / n, kSilence));
}

}  // namespace birdcore
