#pragma once

#include <algorithm>
#include <array>

namespace birdcore {

/// Follows the pressure of a bird at rest, which drifts with the sensor.
class RestLevel {
public:
    /// A stretch whose standard deviation is below `max_spread` counts as quiet breathing.
    explicit RestLevel(double max_spread) : max_spread_(max_spread) {}

    /// Takes another estimate, made `age_samples` ago.
    void set(double pressure, int age_samples = 0) noexcept {
        means_.fill(pressure);
        age_samples_ = age_samples;
        n_summed_ = 0;
    }

    void push(double pressure) noexcept {
        age_samples_ = std::min(age_samples_ + 1, kOld);
        if (n_summed_ == 0) {
            first_ = pressure;
            sum_ = squares_ = 0;
        }
        sum_ += pressure - first_;
        squares_ += (pressure - first_) * (pressure - first_);
        if (++n_summed_ < kStretch) return;
        n_summed_ = 0;
        const double mean = sum_ / kStretch;
        if ((squares_ / kStretch) - (mean * mean) > max_spread_ * max_spread_) return;
        if (age_samples_ == kOld) means_.fill(first_ + mean);
        means_ = {means_[1], means_[2], first_ + mean};
        age_samples_ = 0;
    }

    /// The median of three quiet stretches, since the top of a long call can pass for one.
    double pressure() const noexcept {
        const auto [low, high] = std::minmax(means_[0], means_[1]);
        return std::clamp(means_[2], low, high);
    }

    int age_samples() const noexcept { return age_samples_; }

    static constexpr int kOld = 2000;  ///< 4 s; an estimate this old says next to nothing

private:
    static constexpr int kStretch = 100;  // 200 ms
    double max_spread_;
    std::array<double, 3> means_{};
    double first_ = 0, sum_ = 0, squares_ = 0;
    int n_summed_ = 0, age_samples_ = kOld;
};

}  // namespace birdcore
