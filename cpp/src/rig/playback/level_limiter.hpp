#pragma once

#include <algorithm>
#include <cmath>

namespace birdcore {

/// Keeps the RMS of any 50 ms below a level, with no delay.
///
/// A gain follows the input's power. At a sudden onset that would be too late, so each sample is
/// also held to what keeps the output's own running power under the limit.
class LevelLimiter {
public:
    LevelLimiter(double level_db, double rate_hz)
        : rate_(1 / (kMemoryS * rate_hz)),
          recovery_(1 + (1 / (kRecoveryS * rate_hz))),
          most_power_(std::pow(10, level_db / 10) * kWindowS / (kWindowS + kMemoryS)) {}

    double operator()(double sample) noexcept {
        in_power_ += rate_ * ((sample * sample) - in_power_);
        gain_ = std::min(1.0, gain_ * recovery_);
        if (gain_ * gain_ * in_power_ > kHeadroom * most_power_) {
            gain_ = std::sqrt(kHeadroom * most_power_ / in_power_);
        }
        const double room = std::max(0.0, out_power_ + ((most_power_ - out_power_) / rate_));
        sample *= gain_;
        if (sample * sample > std::min(room, 1.0)) {
            sample = std::copysign(std::sqrt(std::min(room, 1.0)), sample);
        }
        out_power_ += rate_ * ((sample * sample) - out_power_);
        return sample;
    }

    /// Below 1 while it holds the sound down.
    [[nodiscard]] double gain() const noexcept { return gain_; }
    void reset() noexcept {
        in_power_ = out_power_ = 0;
        gain_ = 1;
    }

private:
    static constexpr double kWindowS = 0.05, kMemoryS = 0.005, kRecoveryS = 0.02;
    static constexpr double kHeadroom = 0.9;

    double rate_, recovery_, most_power_;
    double in_power_ = 0, out_power_ = 0, gain_ = 1;
};

}  // namespace birdcore
