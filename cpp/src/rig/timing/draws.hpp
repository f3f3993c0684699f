// Random draws that depend only on a seed and their number, so that a restart repeats them.
#pragma once

#include <cstdint>

namespace birdcore {

/// The nth number of the SplitMix64 sequence (Steele, Lea and Flood 2014). It can seed another.
inline std::uint64_t nth_bits(std::uint64_t seed, std::uint64_t n) noexcept {
    std::uint64_t bits = seed + ((n + 1) * 0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return bits ^ (bits >> 31);
}

/// From 0, and below 1.
inline double nth_uniform(std::uint64_t seed, std::uint64_t n) noexcept {
    return static_cast<double>(nth_bits(seed, n) >> 11) * 0x1p-53;
}

/// From `least` to `most`, both included.
inline std::int64_t nth_between(std::uint64_t seed, std::uint64_t n, std::int64_t least,
                                std::int64_t most) noexcept {
    const auto n_choices = static_cast<double>(most - least + 1);
    return least + static_cast<std::int64_t>(nth_uniform(seed, n) * n_choices);
}

}  // namespace birdcore
