// The pitches searched, and what the pitch processors share.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>

#include "birdcore/pitch/pitch_meter.hpp"

namespace birdcore::pitch {

inline constexpr float kNoPitch = std::numeric_limits<float>::quiet_NaN();
inline constexpr PitchEstimate kUnvoiced{kNoPitch, 1};
inline constexpr double kDefaultMinHz = 250;
/// Long blocks are worked through in pieces of at most this many samples.
inline constexpr std::size_t kMaxPiece = 512;
/// A mean squared difference below this (-160 dB of full scale) is digital silence.
inline constexpr float kSilentPower = 1e-16F;

struct Range {
    double min_hz, max_hz;
};

/// Replaces a limit of 0 by its default. Throws if the rate cannot hold the range.
Range checked_range(double rate_hz, Range wanted, double default_min_hz = kDefaultMinHz);

/// NaN, infinity and values whose squares would overflow become silence.
inline float finite_or_zero(float sample) noexcept { return std::abs(sample) < 1e12F ? sample : 0; }

inline std::size_t to_samples(double seconds, double rate_hz) noexcept {
    return static_cast<std::size_t>(std::llround(seconds * rate_hz));
}

/// 0 up to `from`, 1 beyond `to`, and a straight line between. `to` may be the smaller.
inline float ramp(float value, float from, float to) noexcept {
    return std::clamp((value - from) / (to - from), 0.0F, 1.0F);
}

/// Where the parabola through three equally spaced values turns, in steps from the middle one.
inline float vertex_offset(float before, float middle, float after) noexcept {
    const float offset = (before - after) / (2 * (before - 2 * middle + after));
    return std::abs(offset) <= 1 ? offset : 0;
}

}  // namespace birdcore::pitch
