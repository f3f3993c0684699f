// The constants of the syrinx voice (Sanz Perl et al. 2011; Arneodo et al. 2012).
#pragma once

#include <cstdint>

namespace birdcore {

enum class Integrator : std::uint8_t {
    euler,  // forward Euler for source and cavity, as published; up to a semitone flat
    rk4,    // Runge-Kutta for the source, bilinear transform for the cavity; exact to 0.02 cent
};

enum class SyrinxSource : std::uint8_t {
    normal_form,  // Sanz Perl's equation 8
    flapping,  // Sanz Perl's equations 1-3; alpha is then the pressure p_s and beta the stiffness
               // k1
};

/// What the labia feed into the trachea.
enum class TractDrive : std::uint8_t {
    position,  // as in the papers
    velocity,  // brighter by 6 dB per octave
};

/// The flapping labia, in CGS units. A set that works, not published values.
///   m dy/dt = -(k1 + k2 x^2) x - (b1 + b2 y^2 + c x^2) y + F0
///             + area p_s (a01 - a02 + 2 tau y) / (a01 + x + tau y)
struct FlappingLabia {
    double mass = 4e-10;
    double cubic_stiffness = 400;      // k2
    double damping = 4.44e-5;          // b1
    double velocity_damping = 4e-11;   // b2
    double position_damping = 1.6e-2;  // c
    double area = 2e-4;
    double lower_gap = 0.1;   // a01
    double upper_gap = 0.11;  // a02
    double wave_time_s = 5e-6;
    double force = 0.0399;  // F0
};

/// The two published cavities, as values of VoiceConfig::cavity_compliance.
inline constexpr double kCavity4000Hz = 1.9465e-11;  // Sanz Perl
inline constexpr double kCavity4500Hz = 1.5380e-11;  // Arneodo

struct VoiceConfig {
    double rate_hz = 48000;  // of the output; 8 to 384 kHz

    Integrator integrator = Integrator::euler;
    double step_rate_hz = 0;  // a multiple of 48 kHz; 0 is 1.2 MHz for euler and 240 kHz for rk4

    SyrinxSource source = SyrinxSource::normal_form;
    double gamma = 24000;  // time scale in 1/s; the normal form's pitch is proportional to it
    FlappingLabia labia;
    double beta_noise = 0;  // standard deviation of white noise added to beta, 48000 times a second
    std::uint64_t seed = 0;

    TractDrive drive = TractDrive::position;
    bool tract = true;  // false gives the bare motion of the labia
    double trachea_length_m = 0.035;
    double sound_speed_m_s = 350;
    double reflection = 0.1;

    /// The oropharyngeal cavity and the beak as a circuit, in SI acoustic units.
    double glottis_inertance = 82;             // L_g
    double cavity_compliance = kCavity4000Hz;  // C_h
    double cavity_resistance = 6e5;            // R_h
    double beak_inertance = 1e4;               // L_b
    double beak_resistance = 5e6;              // R_b

    double highpass_hz = 200;  // removes the labia's mean position, which would swamp the sound
    double max_peak = 0.7;     // a limiter holds the output within this; full scale is 1
    double glide_s = 0.002;    // how long a live change of gesture takes
};

}  // namespace birdcore
