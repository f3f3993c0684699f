#pragma once

#include <cmath>
#include <numbers>

namespace birdcore {

/// A second-order filter by the bilinear transform, in transposed direct form II.
/// The default q is Butterworth's. Run it under FlushDenormals, on finite input.
class Biquad {
public:
    static constexpr double kButterworthQ = 1 / std::numbers::sqrt2;

    static Biquad lowpass(double cutoff_hz, double rate_hz, double q = kButterworthQ) {
        const double k = std::tan(std::numbers::pi * cutoff_hz / rate_hz);
        return {k * k, 2 * k * k, k, q};
    }

    static Biquad highpass(double cutoff_hz, double rate_hz, double q = kButterworthQ) {
        return {1, -2, std::tan(std::numbers::pi * cutoff_hz / rate_hz), q};
    }

    double operator()(double input) noexcept {
        const double output = outer_ * input + first_;
        first_ = (middle_ * input + second_) - a1_ * output;
        second_ = outer_ * input - a2_ * output;
        return output;
    }

    void reset() noexcept { first_ = second_ = 0; }

private:
    /// The numerator is (outer, middle, outer) before scaling; k is the warped cutoff.
    Biquad(double outer, double middle, double k, double q) {
        const double a0 = 1 + k / q + k * k;
        outer_ = outer / a0;
        middle_ = middle / a0;
        a1_ = 2 * (k * k - 1) / a0;
        a2_ = (1 - k / q + k * k) / a0;
    }

    double outer_, middle_, a1_, a2_;
    double first_ = 0, second_ = 0;
};

}  // namespace birdcore
