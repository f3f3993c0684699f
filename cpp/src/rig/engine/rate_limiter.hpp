#pragma once

#include <cstdint>
#include <vector>

#include "rig/engine/engine_config.hpp"

namespace birdcore {

/// The caps on how often one bird gets feedback.
class RateLimiter {
public:
    RateLimiter(const Limits& limits, double rate_hz);
    /// `moment` counts samples, lost ones included. Deliveries for one moment count as one.
    [[nodiscard]] bool allows(std::int64_t moment) const noexcept;
    void count(std::int64_t moment) noexcept;
    [[nodiscard]] bool allows_pulses(std::int64_t moment, std::size_t n) const noexcept {
        return pulses_.has_room(moment - minute_samples_, n);
    }
    void count_pulses(std::int64_t moment, std::size_t n) noexcept { pulses_.add(moment, n); }

private:
    /// The moments of as many of the latest things as a minute may hold. With none, any number may.
    struct Latest {
        std::vector<std::int64_t> moments;
        std::size_t oldest = 0;
        [[nodiscard]] bool has_room(std::int64_t minute_ago, std::size_t n) const noexcept;
        void add(std::int64_t moment, std::size_t n) noexcept;
    };

    std::int64_t min_interval_samples_, minute_samples_;
    Latest deliveries_, pulses_;
    std::int64_t latest_;
};

}  // namespace birdcore
