#include "rig/engine/rate_limiter.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <utility>

namespace birdcore {
namespace {

constexpr std::int64_t kLongAgo = std::numeric_limits<std::int64_t>::min() / 2;

}  // namespace

bool RateLimiter::Latest::has_room(std::int64_t minute_ago, std::size_t n) const noexcept {
    if (moments.empty() || n == 0) return true;
    return n <= moments.size() && moments[(oldest + n - 1) % moments.size()] <= minute_ago;
}

void RateLimiter::Latest::add(std::int64_t moment, std::size_t n) noexcept {
    for (; n > 0 && !moments.empty(); --n) {
        moments[oldest] = moment;
        oldest = (oldest + 1) % moments.size();
    }
}

RateLimiter::RateLimiter(const Limits& limits, double rate_hz)
    : min_interval_samples_(limits.min_interval_samples),
      minute_samples_(std::llround(60 * rate_hz)),
      deliveries_{std::vector(limits.max_per_minute, kLongAgo)},
      pulses_{std::vector(limits.max_pulses_per_minute, kLongAgo)},
      latest_(kLongAgo) {
    for (const std::int64_t moment : limits.earlier_deliveries) count(moment);
    for (const std::int64_t moment : limits.earlier_pulses) count_pulses(moment, 1);
}

bool RateLimiter::allows(std::int64_t moment) const noexcept {
    if (moment == latest_) return true;
    // The estimate of lost samples can shrink, and with it the interval.
    if (std::max<std::int64_t>(moment - latest_, 0) < min_interval_samples_) return false;
    return deliveries_.has_room(moment - minute_samples_, 1);
}

void RateLimiter::count(std::int64_t moment) noexcept {
    if (std::exchange(latest_, moment) != moment) deliveries_.add(moment, 1);
}

}  // namespace birdcore
