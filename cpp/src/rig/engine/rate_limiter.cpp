#include "rig/engine/rate_limiter.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace birdcore {
namespace {

constexpr std::int64_t kLongAgo = std::numeric_limits<std::int64_t>::min() / 2;

}  // namespace

RateLimiter::RateLimiter(Limits limits, double rate_hz)
    : limits_(std::move(limits)),
      minute_samples_(std::llround(60 * rate_hz)),
      moments_(limits_.max_per_minute, kLongAgo),
      latest_(kLongAgo) {
    for (const std::int64_t moment : limits_.earlier_deliveries) count(moment);
}

bool RateLimiter::is_open(double time_of_day_s) const noexcept {
    return limits_.hours_s.empty() || std::ranges::any_of(limits_.hours_s, [&](const auto& hours) {
               const auto [from_s, to_s] = hours;
               return from_s < to_s ? from_s <= time_of_day_s && time_of_day_s < to_s
                                    : from_s <= time_of_day_s || time_of_day_s < to_s;
           });
}

bool RateLimiter::allows(std::int64_t moment) const noexcept {
    if (moment == latest_) return true;
    // The estimate of lost samples can shrink, and with it the interval.
    if (std::max<std::int64_t>(moment - latest_, 0) < limits_.min_interval_samples) return false;
    return moments_.empty() || moment - moments_[oldest_] >= minute_samples_;
}

void RateLimiter::count(std::int64_t moment) noexcept {
    if (std::exchange(latest_, moment) == moment || moments_.empty()) return;
    moments_[oldest_] = moment;
    oldest_ = (oldest_ + 1) % moments_.size();
}

}  // namespace birdcore
