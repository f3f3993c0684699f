// The shape of a detector, and the limits on it.
#pragma once

#include <birdcore/detect/config.hpp>
#include <cstddef>

namespace birdcore {

namespace detector_limits {
inline constexpr std::size_t kFileBytes = 64U << 20U;
inline constexpr int kFftSize = 16384;
inline constexpr int kHopSamples = 65536;
inline constexpr int kFrames = 4096;
inline constexpr int kInputs = 1 << 18;
inline constexpr int kLayerWidth = 4096;
inline constexpr int kLayers = 16;
inline constexpr int kWeights = 1 << 22;
inline constexpr int kSteps = 8;
inline constexpr int kTargets = 256;
}  // namespace detector_limits

struct BinRange {
    std::size_t first, count;
};

/// The FFT bins within the band. As in the lab's Swift program, never the Nyquist bin.
BinRange bin_range(const SpectrogramConfig& config);

inline bool is_map(const NetworkStep& step) {
    return step.function == NetworkStep::Function::mapminmax ||
           step.function == NetworkStep::Function::mapstd;
}

/// Both throw std::invalid_argument at the first inconsistency, and return their argument.
const SpectrogramConfig& validated(const SpectrogramConfig& config);
const DetectorConfig& validated(const DetectorConfig& config);

}  // namespace birdcore
