#include "syrinx/circuit.hpp"

#include <algorithm>
#include <cmath>
#include <complex>

#include "dsp/require.hpp"

namespace birdcore::syrinx {
namespace {

using Complex = std::complex<double>;
using Cubic = std::array<Complex, 4>;  // lowest power first

/// The product, without powers above the third.
Cubic times(const Cubic& a, const Cubic& b) {
    Cubic product{};
    for (std::size_t i = 0; i < 4; ++i) {
        for (std::size_t j = 0; i + j < 4; ++j) product[i + j] += a[i] * b[j];
    }
    return product;
}

/// (constant + slope * s) / ((s - poles[0]) (s - poles[1]) (s - poles[2]))
struct Transfer {
    double constant, slope;
    std::array<Complex, 3> poles;
};

/// Arneodo's circuit. Sanz Perl's equation 7 misprints R_h as R_b in one term.
Transfer cavity_transfer(const VoiceConfig& config) {
    const double lg = config.glottis_inertance, lb = config.beak_inertance;
    const double rh = config.cavity_resistance, rb = config.beak_resistance;
    const double ch = config.cavity_compliance, cubic = lg * lb * ch;
    const double a2 = ch * (lg * rb + rh * (lg + lb)) / cubic;
    const double a1 = (lg + lb + ch * rh * rb) / cubic, a0 = rb / cubic;

    // The circuit is passive, so no pole has a positive real part, and a real one lies above -a2.
    double low = -a2, high = 0;
    for (int i = 0; i < 200; ++i) {
        const double s = (low + high) / 2;
        (((s + a2) * s + a1) * s + a0 < 0 ? low : high) = s;
    }
    const double half_sum = -(a2 + low) / 2, product = -a0 / low;
    const Complex larger = half_sum - std::sqrt(Complex(half_sum * half_sum - product));
    return {a0, a0 * rh * ch, {low, larger, product / larger}};
}

Circuit from_ratio(const Cubic& top, const Cubic& bottom) {
    Circuit circuit;
    circuit.direct = (top[3] / bottom[3]).real();
    for (std::size_t i = 0; i < 3; ++i) {
        circuit.feedback[i] = (bottom[i] / bottom[3]).real();
        circuit.weights[i] = (top[i] / bottom[3]).real() - circuit.direct * circuit.feedback[i];
    }
    return circuit;
}

/// s = scale * d / (1 + d / 2), warped so that the resonance keeps its place however sharp it is.
Circuit bilinear(const Transfer& transfer, double rate_hz) {
    const double resonance = std::sqrt(std::abs(transfer.poles[1] * transfer.poles[2]));
    const double half_angle = std::min(resonance / rate_hz / 2, 0.25);
    const double scale = rate_hz * half_angle / std::tan(half_angle);
    const Cubic top{transfer.constant, transfer.constant / 2 + transfer.slope * scale};
    Cubic bottom{1};
    for (const Complex pole : transfer.poles) bottom = times(bottom, {-pole, scale - pole / 2.0});
    return from_ratio(times(top, {1, 1, 0.25}), bottom);
}

/// Euler is stable if the step rate exceeds |pole|^2 / (-2 Re pole) for every pole.
void check_euler(const Transfer& transfer, double rate_hz) {
    double needed_hz = 0;
    for (const Complex pole : transfer.poles) {
        needed_hz = std::max(needed_hz, std::norm(pole) / (2 * std::abs(pole.real())));
    }
    require(rate_hz > needed_hz, "forward Euler at ", rate_hz / 1e6,
            " MHz diverges with these cavity and beak constants (it needs ",
            std::ceil(needed_hz / 1e4) / 100, " MHz); use the rk4 integrator");
}

/// (1 + d)^ticks: an advance by part of a tick.
Cubic advance(double ticks) {
    return {1, ticks, ticks * (ticks - 1) / 2, ticks * (ticks - 1) * (ticks - 2) / 6};
}

/// Forward Euler, m steps at a time. A step turns the pole p into L = 1 + h p, and
///   1 / (z - L) = (L^(m-1) + L^(m-2) z + ... + z^(m-1)) / (z^m - L^m),
/// whose denominator runs on ticks. The numerator wants the input between ticks, which cubic
/// interpolation supplies to a few parts in 10^4 over the band of song.
Circuit euler(const Transfer& transfer, double rate_hz, int m) {
    check_euler(transfer, rate_hz);
    const double h = 1 / rate_hz;
    Cubic top = advance(1.0 / m), bottom{1};
    for (Complex& term : top) term *= transfer.slope * h * h;
    top[0] = transfer.constant * h * h * h;
    for (const Complex pole : transfer.poles) {
        Cubic factor{};
        for (int j = 0; j < m; ++j) {
            const Cubic power = advance(static_cast<double>(j) / m);
            for (std::size_t i = 0; i < 4; ++i) factor[i] = factor[i] * (1.0 + h * pole) + power[i];
        }
        top = times(top, factor);
        bottom = times(bottom, {-h * pole * factor[0], 1});  // 1 - L^m, without cancellation
    }
    return from_ratio(top, bottom);
}

}  // namespace

Circuit make_circuit(const VoiceConfig& config, double step_rate_hz, int steps_per_tick) {
    const Transfer transfer = cavity_transfer(config);
    return config.integrator == Integrator::euler
               ? euler(transfer, step_rate_hz, steps_per_tick)
               : bilinear(transfer, step_rate_hz / steps_per_tick);
}

}  // namespace birdcore::syrinx
