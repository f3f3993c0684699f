#include <birdcore/detect/detector.hpp>
#include <birdcore/detect/detector_file.hpp>
#include <limits>
#include <numbers>
#include <random>

#include "detect/file_format.hpp"
#include "detect/input_layout.hpp"
#include "detect/trigger.hpp"
#include "signals.hpp"
#include "testing.hpp"

using namespace birdcore;

namespace {

using Activation = NetworkLayer::Activation;

/// Two targets on 9 frames of 41 log magnitudes, with arbitrary weights.
DetectorConfig small_detector() {
    constexpr std::size_t kInputs = 9 * 41;
    DetectorConfig config;
    config.spectrogram.scaling = SpectrogramConfig::Scaling::log;
    config.spectrogram.magnitude_floor = 1e-4F;
    config.n_frames = 9;
    config.input_steps = {
        {NetworkStep::Function::normalizestd},
        {NetworkStep::Function::mapstd, uniform_noise(kInputs, 1), uniform_noise(kInputs, 2)}};
    config.layers = {{uniform_noise(6 * kInputs, 3, 0.2F), uniform_noise(6, 4), Activation::tanh},
                     {uniform_noise(2 * 6, 5), {0, 0}, Activation::logistic}};
    config.targets = {{"a", 0.3F, 0.005}, {" b=1, 5% ", 0.7F, 0}};
    config.timing = DetectorConfig::Timing::interpolated;
    config.provenance = {{"note", "two\nlines"}};
    return config;
}

/// As birdcore 0.1 trained them: 20 pools of 3 frames that share weights, then 6 single frames.
DetectorConfig pooled_detector() {
    constexpr std::size_t kFrames = 66, kUnits = 10;
    DetectorConfig config = small_detector();
    config.n_frames = kFrames;
    config.input_steps.pop_back();
    std::vector<float> weights = uniform_noise(kUnits * kFrames * 41, 3, 0.1F);
    for (std::size_t row = 0; row < kUnits * kFrames; ++row) {
        if (row % kFrames < 60 && row % 3 > 0) {
            std::copy_n(&weights[(row - 1) * 41], 41, &weights[row * 41]);
        }
    }
    config.layers = {{weights, uniform_noise(kUnits, 4), Activation::tanh},
                     {uniform_noise(2 * kUnits, 5), {0, 0}, Activation::logistic}};
    return config;
}

/// As the default recipe makes them, but for a width that fills no vector.
DetectorConfig convolutional_detector() {
    constexpr std::size_t kUnits = 35;
    DetectorConfig config = small_detector();
    config.n_frames = 40;
    config.input_steps.clear();
    config.convolutions = {
        {uniform_noise(kUnits * 4 * 41, 6, 0.1F), uniform_noise(kUnits, 7), 4, 1, false},
        {uniform_noise(kUnits * 2 * kUnits, 8, 0.2F), uniform_noise(kUnits, 9), 2, 4, true},
        {uniform_noise(kUnits * 2 * kUnits, 10, 0.2F), uniform_noise(kUnits, 11), 2, 32, true}};
    config.layers[0].weights = uniform_noise(6 * kUnits, 3, 0.1F);
    // Thresholds at scores that noise gives, so that noise crosses them often.
    Detector(config).process(uniform_noise(4000, 12), {}, [&](const FrameScores& frame) {
        for (std::size_t k = 0; k < 2; ++k) config.targets[k].threshold = frame.scores[k];
    });
    return config;
}

struct Output {
    std::vector<Event> events;
    std::vector<float> scores;
    bool operator==(const Output&) const = default;
};

Output run(Detector& detector, std::span<const float> audio, std::size_t block) {
    Output output;
    output.events.reserve(audio.size());
    output.scores.reserve(audio.size());
    const auto on_event = [&](const Event& event) { output.events.push_back(event); };
    const auto on_frame = [&](const FrameScores& frame) {
        for (const float score : frame.scores)
            output.scores.push_back(std::isnan(score) ? -1 : score);
    };
    REQUIRE(count_allocations([&] {
                detector.reset();
                for (std::size_t i = 0; i < audio.size(); i += block) {
                    detector.process(audio.subspan(i, std::min(block, audio.size() - i)), on_event,
                                     on_frame);
                }
            }) == 0);
    return output;
}

}  // namespace

TEST_CASE("detector never allocates and gives the same bits for any block and level") {
    std::vector<float> audio = uniform_noise(16000, 6);
    audio[6000] = std::numeric_limits<float>::quiet_NaN();
    for (const auto& [config, rate_hz] : {std::pair(small_detector(), 44100.0),
                                          {small_detector(), 48000.0},
                                          {pooled_detector(), 44100.0},
                                          {convolutional_detector(), 44100.0}}) {
        Detector reference(config, rate_hz);
        const Output expected = run(reference, audio, audio.size());
        REQUIRE(expected.events.size() > 10);
        std::vector<Detector> detectors;
        for_each_simd_level([&, &chosen = config, chosen_hz = rate_hz] {
            detectors.emplace_back(chosen, chosen_hz);
        });
        for (Detector& detector : detectors) {
            for (const std::size_t block : {1, 32, 100, 170, 370, 457, 5000})
                REQUIRE(run(detector, audio, block) == expected);
        }
    }
}

TEST_CASE("input layout multiplies each pool once") {
    const NetworkLayer pooled = pooled_detector().layers[0], dense = small_detector().layers[0];
    REQUIRE(InputLayout(pooled, 66, 41, true).n_inputs() == round_up(820) + round_up(246));
    REQUIRE(InputLayout(pooled, 66, 41, false).n_inputs() == round_up(2706));
    REQUIRE(InputLayout(dense, 9, 41, true).n_inputs() == round_up(369));
}

TEST_CASE("detector score of a pure tone is analytic") {
    // A periodic Hamming window passes 0.54 of a tone at the centre of a bin and 0.23 to each side.
    DetectorConfig config;
    config.spectrogram = {25600, 256, 256, 64, SpectrogramConfig::Window::periodic, 1900, 2100};
    config.n_frames = 1;
    config.layers = {{{1, 10, 100}, {0}, Activation::linear}};
    config.targets = {{"tone"}};
    std::vector<float> tone(256);
    for (int i = 0; i < 256; ++i)
        tone[i] = static_cast<float>(std::sin(2 * std::numbers::pi * i * 20 / 256));
    for_each_simd_level([&] {
        Detector detector(config);
        REQUIRE_THAT(run(detector, tone, 256).scores.at(0),
                     WithinAbs(128 * (0.23 + 5.4 + 23), 0.01));
    });
}

TEST_CASE("detector ignores silence and non finite audio") {
    DetectorConfig config = small_detector();
    config.timing = DetectorConfig::Timing::frame;
    config.targets[0].threshold = 0;  // any score at all would fire
    Detector detector(config);
    for (const float value : {0.0F, 1e-42F, std::numeric_limits<float>::infinity(),
                              std::numeric_limits<float>::quiet_NaN()}) {
        REQUIRE(run(detector, std::vector<float>(3000, value), 64).events.empty());
    }
    REQUIRE(!run(detector, uniform_noise(3000, 7), 64).events.empty());
}

TEST_CASE("trigger holds an event until one hop after the crossing") {
    DetectorConfig config = small_detector();
    config.layers.back().activation = Activation::linear;
    config.targets = {{"a", 0.5F}, {"b", 0.5F}};
    Trigger trigger(config);
    std::vector<Event> events;
    const auto keep = [&](const Event& event) { events.push_back(event); };
    trigger.add_frame(1000, std::array{0.0F, 0.4F}, keep);
    trigger.add_frame(1066, std::array{1.0F, 1.0F}, keep);  // crossings at 1033 and 1011
    trigger.advance_to(1076, keep);
    REQUIRE(events.empty());
    trigger.advance_to(1099, keep);
    REQUIRE(events == std::vector<Event>{{1, 1077, 1}, {0, 1099, 1}});
}

TEST_CASE("detector text reads back exactly") {
    const DetectorConfig written = small_detector();
    const DetectorConfig read = parse_detector(format_detector(written));
    REQUIRE(read.layers[0].weights == written.layers[0].weights);
    REQUIRE(read.targets[1].name == written.targets[1].name);
    REQUIRE(read.provenance == written.provenance);
    REQUIRE(format_detector(read) == format_detector(written));
}

TEST_CASE("damaged detector text is refused or runs safely") {
    DetectorConfig config = small_detector();
    config.spectrogram.high_hz = 1200;  // one bin, so that most of the text is structure
    config.input_steps.pop_back();
    config.layers[0].weights.resize(6 * 9);
    std::mt19937 random(8);
    for (const bool lab_keys_only : {false, true}) {
        const std::string whole = format_detector(config, lab_keys_only);
        int n_refused = 0;
        for (int trial = 0; trial < 300; ++trial) {
            std::string text = whole;
            constexpr std::string_view kBytes = "0123456789-.e,=\n%\xFF";
            text[random() % text.size()] = kBytes[random() % kBytes.size()];
            try {
                const DetectorConfig read = parse_detector(text);
                REQUIRE((lab_keys_only || read.layers[0].weights == config.layers[0].weights));
                Detector detector(read);
                run(detector, uniform_noise(1000, 9), 1000);
            } catch (const std::invalid_argument&) {
                ++n_refused;
            }
        }
        REQUIRE(n_refused > 100);
    }
}
