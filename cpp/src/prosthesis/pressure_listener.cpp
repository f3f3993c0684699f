#include "prosthesis/pressure_listener.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

constexpr std::size_t kMinWindow = 7, kMaxWindow = 75;  // 15 to 150 ms
constexpr double kQuietSpread = 0.12;                   // of a syllable's pressure
constexpr int kMaxJoin = 75;
constexpr int kRiseLeadIn = 3;
constexpr int kSettling = 15;  // samples after a start in which its own match may still improve

double mean_of(std::span<const float> values) noexcept {
    return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

double norm_about(double mean, std::span<const float> values) noexcept {
    double sum = 0;
    for (const float value : values) sum += (value - mean) * (value - mean);
    return std::sqrt(sum);
}

ListenerConfig prepared(ListenerConfig config) {
    require(!config.templates.empty() && config.templates.size() <= 16, "give 1 to 16 templates");
    require(config.biases.size() == config.templates.size(), "each template needs one bias");
    for (auto& shape : config.templates) {
        require(shape.size() >= kMinWindow && shape.size() <= kMaxWindow &&
                    shape.size() == config.templates[0].size(),
                "a template has ", shape.size(), " samples; all need the same number, from ",
                kMinWindow, " to ", kMaxWindow);
        const double mean = mean_of(shape), norm = norm_about(mean, shape);
        require(norm > 0 && std::isfinite(norm), "a template is flat or not finite");
        for (float& value : shape) value = static_cast<float>((value - mean) / norm);
    }
    require(config.threshold > -1 && config.restart_threshold >= config.threshold,
            "the threshold is ", config.threshold,
            "; use a value above -1, and no less to restart");
    require(config.join_samples >= 0 && config.join_samples <= kMaxJoin, "join_samples is ",
            config.join_samples, "; use 0 to ", kMaxJoin);
    for (const double size : {config.spread, config.min_spread, config.level, config.max_doubt}) {
        require(size > 1e-30 && size < 1e30,
                "spread, min_spread, level and max_doubt must be above 0, but one is ", size);
    }
    require(config.check_samples >= 1 && config.check_samples <= 10, "check_samples is ",
            config.check_samples, "; use 1 to 10");
    return config;
}

}  // namespace

PressureListener::PressureListener(const ListenerConfig& config)
    : config_(prepared(config)),
      follower_(config.contour, config.scatter),
      rest_(kQuietSpread * config.level),
      n_window_(config.templates[0].size()),
      n_recent_(MotifFollower::kLeadIn - MotifFollower::kSlack + config.join_samples + 1),
      history_(std::max(n_window_, n_recent_), 1) {}

void PressureListener::reset() noexcept {
    is_empty_ = true;
    singing_ = false;
    correlation_ = -1;
}

MotifChange PressureListener::listen(float pressure) noexcept {
    if (!std::isfinite(pressure)) return MotifChange::none;
    const bool was_matching = correlation_ >= config_.threshold;
    remember(pressure);
    correlate();
    if (!singing_) {
        if (was_matching || correlation_ < config_.threshold) return MotifChange::none;
        start();
        return MotifChange::started;
    }
    if (++n_sung_ <= kSettling) start_correlation_ = std::max(start_correlation_, correlation_);
    // If an introductory note started the voice, the true motif matches better and takes over.
    if (correlation_ > std::max(start_correlation_, config_.restart_threshold)) {
        start();
        return MotifChange::restarted;
    }
    follower_.follow(pressure);
    return check();
}

void PressureListener::remember(float pressure) noexcept {
    // The first sample stands for all that came before, so that an offset is not heard as a step.
    const std::size_t n_copies = is_empty_ ? std::max(n_window_, n_recent_) : 1;
    std::fill_n(history_.extend(n_copies), n_copies, pressure);
    if (is_empty_) rest_.set(pressure, RestLevel::kOld);
    rest_.push(pressure);
    is_empty_ = false;
}

void PressureListener::correlate() noexcept {
    const std::span window(history_.end() - n_window_, n_window_);
    const double mean = mean_of(window), norm = norm_about(mean, window);
    spread_ = norm / std::sqrt(n_window_);
    correlation_ = -1;
    const double rise =
        history_.end()[-1] - history_.end()[-1 - config_.join_samples - kRiseLeadIn];
    if (spread_ < config_.min_spread || rise < config_.min_rise * spread_) return;
    for (std::size_t k = 0; k < config_.templates.size(); ++k) {
        const auto& shape = config_.templates[k];
        double product = 0;
        for (std::size_t i = 0; i < n_window_; ++i) product += (window[i] - mean) * shape[i];
        correlation_ = std::max(correlation_, (product / norm) + config_.biases[k]);
    }
}

void PressureListener::start() noexcept {
    singing_ = true;
    n_sung_ = 0;
    start_correlation_ = correlation_;
    follower_.start({history_.end() - n_recent_, n_recent_},
                    config_.level * spread_ / config_.spread, rest_);
}

MotifChange PressureListener::check() noexcept {
    const bool has_stopped =
        n_sung_ % config_.check_samples == 0 && follower_.doubt() > config_.max_doubt;
    // Pressure that stays high would let the follower wait for ever.
    const bool is_overdue = n_sung_ > 2 * std::ssize(config_.contour);
    if (!follower_.finished() && !has_stopped && !is_overdue) return MotifChange::none;
    singing_ = false;
    if (!follower_.finished()) return MotifChange::interrupted;
    rest_.set(follower_.rest_pressure());
    return MotifChange::finished;
}

}  // namespace birdcore
