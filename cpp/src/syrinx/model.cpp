#include "syrinx/model.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "dsp/require.hpp"

namespace birdcore::syrinx {
namespace {

using Cubic = std::array<double, 4>;  // lowest power first

constexpr double kMaxStepRateHz = 48e6;

void require_within(const char* name, double value, double low, double high) {
    require(value >= low && value <= high, name, " is ", value, "; use ", low, " to ", high);
}

void check_labia(const FlappingLabia& labia) {
    require_within("labia_mass", labia.mass, 1e-15, 1);
    require_within("labia_cubic_stiffness", labia.cubic_stiffness, 0, 1e9);
    require_within("labia_damping", labia.damping, 0, 1e3);
    require_within("labia_velocity_damping", labia.velocity_damping, 0, 1e3);
    require_within("labia_position_damping", labia.position_damping, 0, 1e3);
    require_within("labia_area", labia.area, 1e-9, 1e3);
    require_within("labia_lower_gap", labia.lower_gap, 1e-6, 10);
    require_within("labia_upper_gap", labia.upper_gap, 1e-6, 10);
    require_within("labia_wave_time_s", labia.wave_time_s, 0, 1);
    require_within("labia_force", labia.force, -1e6, 1e6);
}

void check_ranges(const VoiceConfig& config) {
    require_within("rate_hz", config.rate_hz, 8000, 384000);
    require_within("gamma", config.gamma, 100, 1e6);
    require_within("beta_noise", config.beta_noise, 0, 100);
    require_within("trachea_length_m", config.trachea_length_m, 0.002, 2);
    require_within("sound_speed_m_s", config.sound_speed_m_s, 100, 2000);
    require_within("reflection", config.reflection, -0.99, 0.99);
    require_within("glottis_inertance", config.glottis_inertance, 1e-3, 1e9);
    require_within("cavity_compliance", config.cavity_compliance, 1e-16, 1e-3);
    require_within("cavity_resistance", config.cavity_resistance, 0, 1e12);
    require_within("beak_inertance", config.beak_inertance, 1e-3, 1e9);
    require_within("beak_resistance", config.beak_resistance, 1, 1e12);
    require_within("highpass_hz", config.highpass_hz, 5, 2000);
    require_within("max_peak", config.max_peak, 1e-3, 1);
    require_within("glide_s", config.glide_s, 1e-4, 1);
    check_labia(config.labia);
}

double step_rate_hz(const VoiceConfig& config) {
    if (config.step_rate_hz == 0) return config.integrator == Integrator::euler ? 1.2e6 : 240e3;
    require_within("step_rate_hz", config.step_rate_hz, 2 * kFrameRateHz, kMaxStepRateHz);
    require(std::fmod(config.step_rate_hz, kFrameRateHz) == 0, "step_rate_hz is ",
            config.step_rate_hz, "; it must be a multiple of 48000, such as ",
            std::ceil(config.step_rate_hz / kFrameRateHz) * kFrameRateHz);
    return config.step_rate_hz;
}

// Euler follows the labia only while a step is a small part of their time scale.
void check_source_step(const VoiceConfig& config, double rate_hz) {
    if (config.source != SyrinxSource::normal_form) return;
    const bool euler = config.integrator == Integrator::euler;
    const double needed_hz = config.gamma / (euler ? 0.25 : 0.5);
    require(rate_hz >= needed_hz, "gamma ", config.gamma, " is too fast for steps at ", rate_hz,
            " Hz; ", euler ? "use the rk4 integrator, or " : "", "raise step_rate_hz to at least ",
            needed_hz);
}

Trachea make_trachea(const VoiceConfig& config, double rate_hz) {
    const double steps = 2 * config.trachea_length_m / config.sound_speed_m_s * rate_hz;
    require(steps >= 2, "trachea_length_m ", config.trachea_length_m,
            " is shorter than one step; lengthen it or raise step_rate_hz");
    const double whole = std::floor(steps + 1e-9);
    const double fraction = std::max(0.0, steps - whole);
    return {.round_trip_steps = static_cast<int>(whole),
            .one_way_steps = static_cast<int>(std::lround(steps / 2)),
            .near = -config.reflection * (1 - fraction),
            .far = -config.reflection * fraction,
            .ring_size = std::bit_ceil(static_cast<unsigned>(whole) + 2)};
}

// The transfer function of Arneodo's circuit. Perl's equation 7 misprints R_h as R_b in one term.
struct Transfer {
    Cubic numerator;
    Cubic denominator;
};

Transfer cavity_transfer(const VoiceConfig& config) {
    const double lg = config.glottis_inertance;
    const double lb = config.beak_inertance;
    const double ch = config.cavity_compliance;
    const double rh = config.cavity_resistance;
    const double rb = config.beak_resistance;
    return {{rb, rb * rh * ch, 0, 0},
            {rb, lg + lb + ch * rh * rb, ch * (lg * rb + rh * (lg + lb)), lg * lb * ch}};
}

// The poles are one real root and those of s^2 + linear * s + constant.
struct Poles {
    double real;
    double linear;
    double constant;
};

Poles find_poles(const Cubic& d) {
    // The circuit is passive, so every root has a negative real part, and they sum to -d2 / d3.
    double low = -d[2] / d[3];
    double high = 0;
    for (int i = 0; i < 200; ++i) {
        const double s = (low + high) / 2;
        (((d[3] * s + d[2]) * s + d[1]) * s + d[0] < 0 ? low : high) = s;
    }
    return {low, d[2] / d[3] + low, -d[0] / (d[3] * low)};
}

// Euler is stable if the step rate exceeds |pole|^2 / (-2 Re pole) for every pole.
void check_euler_circuit(const Poles& poles, double rate_hz) {
    const double discriminant = poles.linear * poles.linear - 4 * poles.constant;
    const double pair_hz = discriminant < 0 ? poles.constant / poles.linear
                                            : (poles.linear + std::sqrt(discriminant)) / 4;
    const double needed_hz = std::max(pair_hz, -poles.real / 2);
    require(rate_hz > needed_hz, "forward Euler at ", rate_hz / 1e6,
            " MHz diverges with these cavity and beak constants (it needs ",
            std::ceil(needed_hz / 1e4) / 100, " MHz); use the rk4 integrator");
}

// Substitutes s = scale * d / (1 + slope * d) and clears the fraction.
Cubic substitute(const Cubic& in_s, double scale, double slope) {
    Cubic in_d{};
    for (std::size_t power = 0; power < 4; ++power) {
        Cubic term{};
        term[power] = in_s[power] * std::pow(scale, static_cast<double>(power));
        for (std::size_t factor = power; factor < 3; ++factor) {
            for (std::size_t i = 3; i > 0; --i) term[i] += slope * term[i - 1];
        }
        for (std::size_t i = 0; i < 4; ++i) in_d[i] += term[i];
    }
    return in_d;
}

// Euler is s = d / h. The bilinear transform is s = (d / h) / (1 + d / 2), here warped so that the
// resonance keeps its frequency however sharp it is.
Circuit make_circuit(const VoiceConfig& config, double rate_hz) {
    const Transfer transfer = cavity_transfer(config);
    const Poles poles = find_poles(transfer.denominator);
    double scale = rate_hz;
    double slope = 0;
    if (config.integrator == Integrator::euler) {
        check_euler_circuit(poles, rate_hz);
    } else {
        const double half_angle = std::min(std::sqrt(poles.constant) / rate_hz / 2, 0.25);
        scale *= half_angle / std::tan(half_angle);
        slope = 0.5;
    }
    const Cubic top = substitute(transfer.numerator, scale, slope);
    const Cubic bottom = substitute(transfer.denominator, scale, slope);
    Circuit circuit;
    circuit.direct = top[3] / bottom[3];
    for (std::size_t i = 0; i < 3; ++i) {
        circuit.feedback[i] = bottom[i] / bottom[3];
        circuit.weights[i] = top[i] / bottom[3] - circuit.direct * circuit.feedback[i];
    }
    return circuit;
}

}  // namespace

Model make_model(const VoiceConfig& config) {
    check_ranges(config);
    const double rate_hz = step_rate_hz(config);
    check_source_step(config, rate_hz);
    const bool flapping = config.source == SyrinxSource::flapping;
    Model model{.integrator = config.integrator,
                .source = config.source,
                .drive = config.drive,
                .labia = config.labia,
                .step_s = 1 / rate_hz,
                .epsilon = config.gamma / rate_hz,
                .start_x = flapping ? config.labia.lower_gap / 100 : 0,
                .max_x = flapping ? 10 * config.labia.lower_gap : 20,
                .steps_per_frame = static_cast<int>(rate_hz / kFrameRateHz),
                .trachea = config.tract ? make_trachea(config, rate_hz) : Trachea{},
                .circuit = config.tract ? make_circuit(config, rate_hz) : Circuit{}};

    // The drive has no unit: position in resting gaps, velocity per 1 / gamma.
    double scale = config.tract ? 1 - config.reflection : 1;
    if (flapping) scale /= config.labia.lower_gap;
    if (config.drive == TractDrive::velocity) scale /= model.epsilon;
    model.circuit.direct *= scale;
    for (double& weight : model.circuit.weights) weight *= scale;
    return model;
}

}  // namespace birdcore::syrinx
