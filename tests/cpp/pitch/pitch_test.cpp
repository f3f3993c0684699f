#include <algorithm>
#include <birdcore/pitch/pitch_meter.hpp>
#include <cstring>
#include <limits>
#include <numbers>
#include <string>
#include <vector>

#include "pitch/tracker.hpp"
#include "signals.hpp"
#include "testing.hpp"

namespace {

using birdcore::PitchMeter;
using birdcore::pitch::Frame;
using birdcore::pitch::Tracker;

constexpr std::array kMethods{"auto", "yin", "yin-bird", "hps"};

/// Three harmonics of falling strength, over faint noise.
std::vector<float> note(double f0_hz, double seconds, double rate_hz) {
    std::vector<float> audio =
        uniform_noise(static_cast<std::size_t>(seconds * rate_hz), 1, 0.002F);
    for (std::size_t i = 0; i < audio.size(); ++i) {
        const double phase = 2 * std::numbers::pi * f0_hz * i / rate_hz;
        for (int k = 1; k <= 3; ++k) audio[i] += static_cast<float>(0.2 / k * std::sin(k * phase));
    }
    return audio;
}

std::vector<Frame> track(Tracker& tracker, std::span<const float> audio, std::size_t block) {
    std::vector<Frame> frames;
    frames.reserve(audio.size());
    const std::size_t n_allocations = count_allocations([&] {
        for (std::size_t at = 0; at < audio.size(); at += block) {
            tracker.process(audio.subspan(at, std::min(block, audio.size() - at)),
                            [&](const Frame& frame) { frames.push_back(frame); });
        }
        tracker.finish([&](const Frame& frame) { frames.push_back(frame); });
    });
    REQUIRE(n_allocations == 0);
    return frames;
}

bool same(float a, float b) { return a == b || (std::isnan(a) && std::isnan(b)); }

}  // namespace

TEST_CASE("pitch tracks allocate nothing and do not depend on the blocks") {
    const std::vector<float> audio = note(1210, 0.25, 32000);
    for (const char* method : kMethods) {
        Tracker tracker({.rate_hz = 32000, .method = method, .sci = true});
        const std::vector<Frame> whole = track(tracker, audio, audio.size());
        REQUIRE(whole.size() == (audio.size() + 53) / 54);
        REQUIRE_THAT(whole[70].f0_hz, WithinAbs(1210, 2));
        REQUIRE_THAT(whole[70].sci,
                     WithinAbs((1 + 2 / 4.0 + 3 / 9.0) / (1 + 1 / 4.0 + 1 / 9.0), 0.003));
        for (const std::size_t block : {1, 701}) {
            REQUIRE(std::ranges::equal(track(tracker, audio, block), whole, [](Frame a, Frame b) {
                return a.sample == b.sample && same(a.f0_hz, b.f0_hz) && same(a.sci, b.sci);
            }));
        }
    }
}

TEST_CASE("pitch frames come within the stated latency") {
    const std::vector<float> audio = note(900, 0.3, 22050);
    for (const char* method : kMethods) {
        Tracker tracker({.rate_hz = 22050, .method = method, .sci = true});
        std::int64_t longest = 0;
        for (std::int64_t i = 0; i < std::ssize(audio); ++i) {
            tracker.process({&audio[i], 1}, [&](const Frame& frame) {
                longest = std::max(longest, i - frame.sample);
            });
        }
        REQUIRE(longest <= static_cast<std::int64_t>(tracker.latency_samples()));
        REQUIRE(longest > 0.9 * tracker.latency_samples());
    }
}

TEST_CASE("pitch settings at their limits stay in bounds") {
    for_each_simd_level([] {
        for (const double rate_hz : {4000.0, 24414.0625, 250000.0}) {
            const std::vector<float> audio = note(400, 0.03, rate_hz);
            for (const char* method : kMethods) {
                Tracker narrow({rate_hz, method, 0.1, 1600, 1601, 0.001, false, true});
                REQUIRE(track(narrow, audio, 999).size() == 1);
            }
            PitchMeter shortest({.rate_hz = rate_hz, .window_s = 0.002, .history_s = 0});
            shortest.process(audio);
            REQUIRE(!(shortest.estimate().f0_hz < 1240));
        }
    });
}

TEST_CASE("pitch meter allocates nothing and measures at every level") {
    for_each_simd_level([] {
        const std::vector<float> audio = note(640, 0.02, 48000);
        PitchMeter meter({.rate_hz = 48000});
        Tracker tracker({.rate_hz = 48000});
        float f0_hz = 0;
        REQUIRE(count_allocations([&] {
                    meter.process(audio);
                    f0_hz = meter.estimate().f0_hz;
                    meter.reset();
                }) == 0);
        REQUIRE_THAT(f0_hz, WithinAbs(640, 0.5));
        REQUIRE(std::isnan(meter.estimate().f0_hz));
        REQUIRE_THAT(track(tracker, audio, 64)[6].f0_hz, WithinAbs(640, 0.5));
    });
}

TEST_CASE("pitch meter is causal and recovers from bad samples") {
    std::vector<float> audio = note(700, 0.06, 44100);
    audio[100] = std::numeric_limits<float>::quiet_NaN();
    audio[200] = std::numeric_limits<float>::infinity();
    audio[300] = std::numeric_limits<float>::max();
    PitchMeter meter({.rate_hz = 44100, .history_s = 0.05});
    meter.process(audio);
    const float then_hz = meter.estimate().f0_hz;
    REQUIRE_THAT(then_hz, WithinAbs(700, 0.5));
    const std::vector<float> later = note(2000, 0.05, 44100);
    for (const float& sample : later) meter.process({&sample, 1});
    REQUIRE(meter.estimate(later.size()).f0_hz == then_hz);
    REQUIRE_THAT(meter.estimate().f0_hz, WithinAbs(2000, 2));
    REQUIRE(std::isnan(meter.estimate(later.size() + 1).f0_hz));
}

TEST_CASE("pitch meter refuses what it cannot measure") {
    REQUIRE_THROWS_WITH(PitchMeter({.rate_hz = 16000, .max_hz = 10000}), Contains("max_hz 6720"));
    REQUIRE_THROWS_WITH(PitchMeter({.rate_hz = 44100, .window_s = 0.005, .min_hz = 300}),
                        Contains("at least 500"));
    REQUIRE_THROWS_WITH(PitchMeter({}), Contains("sample rate"));
}
