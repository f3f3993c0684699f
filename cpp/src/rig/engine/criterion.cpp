#include "rig/engine/criterion.hpp"

#include <algorithm>
#include <cmath>

#include "dsp/require.hpp"

namespace birdcore {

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

Criterion::Criterion(const Config& config)
    : above_{config.above, config.above_percentile},
      below_{config.below, config.below_percentile},
      min_history_(config.min_history),
      recent_(config.history) {
    require(config.min_history >= 1 && config.min_history <= config.history, "min_history is ",
            config.min_history, "; it must be from 1 to history, ", config.history);
    for (const Bound& bound : {above_, below_}) {
        const double percentile = bound.percentile.value_or(0);
        require(percentile >= 0 && percentile <= 100, "a percentile is ", percentile,
                "; it must be from 0 to 100");
    }
    for (const double value : config.earlier) learn(value);
}

double Criterion::threshold(const Bound& bound) const noexcept {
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
    if (std::isfinite(value)) recent_.add(value);
}

}  // namespace birdcore
