// Any text is either refused with std::invalid_argument, or gives a detector that runs and can be
// saved and loaded again unchanged.
#include <birdcore/detect/detector.hpp>
#include <birdcore/detect/detector_file.hpp>
#include <cmath>
#include <optional>
#include <stdexcept>
#include <vector>

#include "detect/file_format.hpp"
#include "expect.hpp"

namespace {

using namespace birdcore;

std::optional<DetectorConfig> parsed(std::string_view text) {
    try {
        return parse_detector(text);
    } catch (const std::invalid_argument& error) {
        expect(*error.what() != '\0', "a refusal says why");
        return {};
    }
}

/// A mutation would never get past the checksum, so the right one is added. The last one counts.
std::optional<DetectorConfig> parsed_with_checksum(std::string_view text) {
    try {
        const KeyValues entries(text);
        if (!entries.has("checksum")) return {};
        return parsed(std::string(text) + "\nchecksum = " + checksum(entries) + "\n");
    } catch (const std::invalid_argument&) {
        return {};
    }
}

void run(const DetectorConfig& config) {
    static const std::vector<float> audio = [] {
        std::vector<float> chirp(400);
        for (std::size_t i = 0; i < chirp.size(); ++i) chirp[i] = std::sin(0.003F * i * i) / 2;
        return chirp;
    }();
    Detector detector(config);
    std::int64_t latest = 0;
    detector.process(audio, [&](const Event& event) {
        expect(event.target >= 0 && event.target < std::ssize(config.targets), "a known target");
        expect(event.sample >= latest && event.sample <= std::ssize(audio), "events are in order");
        expect(!std::isnan(event.score), "NaN never triggers");
        latest = event.sample;
    });
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    const std::string_view text(reinterpret_cast<const char*>(data), size);
    std::optional<DetectorConfig> config = parsed(text);
    if (!config) config = parsed_with_checksum(text);
    if (!config) return 0;
    run(*config);
    const std::string saved = format_detector(*config);
    expect(format_detector(parse_detector(saved)) == saved, "saving and loading changes nothing");
    return 0;
}
