#pragma once

#include <birdcore/callback.hpp>
#include <birdcore/detect/config.hpp>
#include <filesystem>
#include <string>
#include <string_view>

namespace birdcore {

/// Reads birdcore's detector text or any dialect of the Gardner lab's. Throws
/// std::invalid_argument with the line or key at fault. `on_warning` hears of a lab file that
/// loads but may not compute what was trained.
DetectorConfig parse_detector(std::string_view text, Callback<const std::string&> on_warning = {});

/// The same from a file; messages begin with its path.
DetectorConfig load_detector_file(const std::filesystem::path& path,
                                  Callback<const std::string&> on_warning = {});

}  // namespace birdcore
