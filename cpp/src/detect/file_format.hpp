// What the reader and the writer of detector files share.
#pragma once

#include <birdcore/detect/config.hpp>
#include <string>

#include "detect/key_values.hpp"

namespace birdcore {

/// Version 2 adds convolutions. A detector without them is written as version 1, which more
/// installations can read.
inline constexpr int kDetectorFormatVersion = 2;

inline constexpr Spellings<SpectrogramConfig::Window, 2> kWindows{{"symmetric", "periodic"}};
inline constexpr Spellings<SpectrogramConfig::Scaling, 3> kScalings{{"linear", "log", "db"}};
inline constexpr Spellings<DetectorConfig::Timing, 2> kTimings{{"frame", "interpolated"}};
inline constexpr Spellings<bool, 2> kNoOrYes{{"no", "yes"}};
inline constexpr Spellings<NetworkStep::Function, 5> kStepFunctions{
    {"l2normalize", "normalize", "normalizestd", "mapminmax", "mapstd"}};
inline constexpr Spellings<NetworkLayer::Activation, 5> kTransferFunctions{
    {"PureLin", "TanSig", "LogSig", "SatLin", "PosLin"}};

inline const char* y_offset_key(const NetworkStep& step) {
    return step.function == NetworkStep::Function::mapstd ? ".yMean" : ".yMin";
}

/// A hash of every entry but those that users may edit: thresholds, target names, debounce times
/// and provenance. Line ends and the order of lines do not matter.
std::string checksum(const KeyValues& entries);

/// The text of a detector file. With `lab_keys_only` it is what the lab's Swift program reads,
/// which has no place for names, window kind, floor, debounce, timing or convolutions.
std::string format_detector(const DetectorConfig& config, bool lab_keys_only = false);

}  // namespace birdcore
