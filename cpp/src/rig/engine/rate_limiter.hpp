#pragma once

#include <cstdint>
#include <vector>

#include "rig/engine/engine_config.hpp"

namespace birdcore {

/// Hours of operation and the caps on how often one bird gets feedback.
class RateLimiter {
public:
    RateLimiter(Limits limits, double rate_hz);
    [[nodiscard]] bool is_open(double time_of_day_s) const noexcept;
    /// `moment` counts samples, lost ones included. Deliveries for one moment count as one.
    [[nodiscard]] bool allows(std::int64_t moment) const noexcept;
    void count(std::int64_t moment) noexcept;

private:
    Limits limits_;
    std::int64_t minute_samples_;
    std::vector<std::int64_t> moments_;  // a ring of the latest max_per_minute deliveries
    std::size_t oldest_ = 0;
    std::int64_t latest_;
};

}  // namespace birdcore
