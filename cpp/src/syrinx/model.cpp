#include "syrinx/model.hpp"

#include <algorithm>
#include <cmath>

#include "dsp/require.hpp"

namespace birdcore::syrinx {
namespace {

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

int fewest_ticks(int steps_per_frame) {
    int ticks = std::min(4, steps_per_frame);
    while (steps_per_frame % ticks != 0) ++ticks;
    return ticks;
}

Trachea make_trachea(const VoiceConfig& config, double tick_rate_hz) {
    const double ticks = 2 * config.trachea_length_m / config.sound_speed_m_s * tick_rate_hz;
    require(ticks >= 1, "trachea_length_m is ", config.trachea_length_m, "; use at least ",
            config.trachea_length_m / ticks);
    const double whole = std::floor(ticks + 1e-9), fraction = std::max(0.0, ticks - whole);
    return {.round_trip_ticks = static_cast<std::size_t>(whole),
            .near = -config.reflection * (1 - fraction),
            .far = -config.reflection * fraction};
}

}  // namespace

Model make_model(const VoiceConfig& config) {
    check_ranges(config);
    const double rate_hz = step_rate_hz(config);
    check_source_step(config, rate_hz);
    const int steps_per_frame = static_cast<int>(rate_hz / kFrameRateHz);
    const int ticks_per_frame = fewest_ticks(steps_per_frame);
    const int steps_per_tick = steps_per_frame / ticks_per_frame;
    const double epsilon = config.gamma / rate_hz;

    // The drive has no unit: flapping labia move in resting gaps, and velocity is per 1 / gamma.
    const bool flapping = config.source == SyrinxSource::flapping;
    const double gap = config.labia.lower_gap;
    const double drive = (config.tract ? 1 - config.reflection : 1) / (flapping ? gap : 1);
    const bool by_position = config.drive == TractDrive::position;
    return {.integrator = config.integrator,
            .source = config.source,
            .labia = config.labia,
            .step_s = 1 / rate_hz,
            .epsilon = epsilon,
            .start_x = flapping ? gap / 100 : 0,
            .max_x = flapping ? 10 * gap : 20,
            .steps_per_tick = steps_per_tick,
            .ticks_per_frame = ticks_per_frame,
            .drive_per_x = by_position ? drive : 0,
            .drive_per_w = by_position ? 0 : drive / epsilon,
            .trachea = config.tract ? make_trachea(config, rate_hz / steps_per_tick) : Trachea{},
            .circuit = config.tract ? make_circuit(config, rate_hz, steps_per_tick) : Circuit{}};
}

}  // namespace birdcore::syrinx
