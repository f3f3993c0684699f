#pragma once

#include <cmath>
#include <cstdint>
#include <limits>

#include "dsp/require.hpp"

namespace birdcore {

inline constexpr double kPressureRateHz = 500;  // as in Arneodo et al. 2012

/// Brings pressure at any rate to 500 Hz, by the mean of each 2 ms. Pressure has little power above
/// 100 Hz, so a sharper filter would buy nothing but delay, of which a prosthesis can afford none.
/// Mean k is complete when the input has lasted (k + 1) * 2 ms.
class PressureDecimator {
public:
    explicit PressureDecimator(double rate_hz) {
        require(rate_hz >= 100 && rate_hz <= 1e6, "pressure is sampled at ", rate_hz,
                " Hz; it needs from 100 Hz to 1 MHz");
        mean_ticks_ = std::llround(rate_hz * kSampleTicks / kPressureRateHz);
    }

    /// Calls on_mean(float) for each mean that this sample completes. One that is not finite
    /// repeats the sample before it; before the first finite one, the means are NaN.
    template <typename OnMean>
    void push(float sample, OnMean&& on_mean) noexcept {
        if (std::isfinite(sample)) held_ = sample;
        std::int64_t ticks_left = kSampleTicks;
        while (filled_ticks_ + ticks_left >= mean_ticks_) {
            const std::int64_t ticks = mean_ticks_ - filled_ticks_;
            on_mean(static_cast<float>((sum_ + (held_ * ticks)) / mean_ticks_));
            ticks_left -= ticks;
            filled_ticks_ = 0;
            sum_ = 0;
        }
        sum_ += held_ * ticks_left;
        filled_ticks_ += ticks_left;
    }

    /// How many more samples complete the next mean.
    std::size_t samples_needed() const noexcept {
        return (mean_ticks_ - filled_ticks_ + kSampleTicks - 1) / kSampleTicks;
    }

private:
    // Time is counted in whole ticks, so that it never drifts.
    static constexpr std::int64_t kSampleTicks = 500'000'000;
    std::int64_t mean_ticks_ = 0, filled_ticks_ = 0;
    double sum_ = 0, held_ = std::numeric_limits<double>::quiet_NaN();
};

}  // namespace birdcore
