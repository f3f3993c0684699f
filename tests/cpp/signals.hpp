// Seeded test signals that are the same with every standard library.
#pragma once

#include <cstddef>
#include <random>
#include <vector>

/// Uniform in [-amplitude, amplitude).
inline std::vector<float> uniform_noise(std::size_t n, unsigned seed, float amplitude = 1) {
    std::mt19937 random(seed);
    std::vector<float> values(n);
    for (float& value : values) {
        value = amplitude * (static_cast<float>(random() >> 8U) / 0x1p23F - 1);
    }
    return values;
}
