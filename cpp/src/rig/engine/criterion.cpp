#include "rig/engine/criterion.hpp"

#include <algorithm>
#include <cmath>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

double percentile_of(std::span<double> values, double percentile) noexcept {
    const double rank = percentile / 100 * static_cast<double>(values.size() - 1);
    const auto lower = values.begin() + static_cast<std::ptrdiff_t>(rank);
    std::ranges::nth_element(values, lower);
    if (lower + 1 == values.end()) return *lower;
    return std::lerp(*lower, *std::min_element(lower + 1, values.end()), rank - std::floor(rank));
}

}  // namespace

RunningPercentile::RunningPercentile(std::size_t capacity) : by_age_(capacity), sorted_(capacity) {}

void RunningPercentile::add(double value) noexcept {
    double* const first = sorted_.data();
    if (size_ == sorted_.size()) {
        double* const leaving = std::lower_bound(first, first + size_, by_age_[oldest_]);
        std::copy(leaving + 1, first + size_, leaving);
        --size_;
    }
    by_age_[oldest_] = value;
    oldest_ = (oldest_ + 1) % by_age_.size();
    double* const place = std::upper_bound(first, first + size_, value);
    std::copy_backward(place, first + size_, first + size_ + 1);
    *place = value;
    ++size_;
}

double RunningPercentile::at(double percentile) const noexcept {
    const double rank = percentile / 100 * static_cast<double>(size_ - 1);
    const auto lower = static_cast<std::size_t>(rank);
    return std::lerp(sorted_[lower], sorted_[std::min(lower + 1, size_ - 1)],
                     rank - static_cast<double>(lower));
}

void DailyValues::add(double value) noexcept {
    by_age_[n_added_++ % by_age_.size()] = value;
    ++n_today_;
}

std::span<double> DailyValues::end_day(std::size_t n_fewest) noexcept {
    const std::size_t n_of_day = std::exchange(n_today_, 0);
    if (n_of_day == 0 || n_added_ < n_fewest) return {};
    const std::size_t n = std::clamp(n_of_day, n_fewest, by_age_.size());
    for (std::size_t i = 0; i < n; ++i) chosen_[i] = by_age_[(n_added_ - 1 - i) % by_age_.size()];
    return std::span(chosen_).first(n);
}

Criterion::Criterion(const Config& config)
    : above_{config.above, config.above_percentile},
      below_{config.below, config.below_percentile},
      min_history_(config.min_history),
      recent_(config.is_daily ? 1 : config.history) {
    require(config.min_history >= 1 && config.min_history <= config.history, "min_history is ",
            config.min_history, "; it must be from 1 to history, ", config.history);
    for (const Bound& bound : {above_, below_}) {
        const double percentile = bound.percentile.value_or(0);
        require(percentile >= 0 && percentile <= 100, "a percentile is ", percentile,
                "; it must be from 0 to 100");
    }
    if (config.is_daily) daily_.emplace(config.history);
    for (const auto& [day, values] : config.earlier) {
        set_day(day);
        for (const double value : values) learn(value);
    }
}

void Criterion::set_day(std::int64_t day) noexcept {
    if (std::exchange(day_, day) == day || !daily_) return;
    const std::span<double> values = daily_->end_day(min_history_);
    for (Bound* bound : {&above_, &below_}) {
        if (!bound->percentile || values.empty()) continue;
        bound->of_day_before = percentile_of(values, *bound->percentile);
    }
}

double Criterion::threshold(const Bound& bound) const noexcept {
    if (bound.of_day_before) return *bound.of_day_before;
    if (bound.percentile && recent_.size() >= min_history_) return recent_.at(*bound.percentile);
    return bound.value.value_or(std::nan(""));
}

Criterion::Answer Criterion::judge(double value) const noexcept {
    if (!is_set()) return Answer::kMet;
    if (!std::isfinite(value)) return Answer::kUnmeasured;
    const double low = above_.is_set() ? above() : -HUGE_VAL;
    const double high = below_.is_set() ? below() : HUGE_VAL;
    if (std::isnan(low) || std::isnan(high)) return Answer::kWarmingUp;
    return low < value && value < high ? Answer::kMet : Answer::kNotMet;
}

void Criterion::learn(double value) noexcept {
    if (std::isfinite(value)) daily_ ? daily_->add(value) : recent_.add(value);
}

}  // namespace birdcore
