#include <algorithm>
#include <birdcore/onset/onset_detector.hpp>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>
#include <vector>

#include "signals.hpp"
#include "testing.hpp"

namespace {

using birdcore::Onset;
using birdcore::OnsetConfig;
using birdcore::OnsetDetector;

constexpr double kRateHz = 32000;
constexpr std::size_t kPeriod = 3200;

/// Noise, with a 50 ms whistle at the start of the second and the third 100 ms.
std::vector<float> two_whistles() {
    std::vector<float> audio = uniform_noise(3 * kPeriod, 1, 1e-3F);
    for (std::size_t i = kPeriod; i < audio.size(); ++i) {
        const double phase = 2 * std::numbers::pi * 3000 * static_cast<double>(i) / kRateHz;
        if (i % kPeriod < kPeriod / 2) audio[i] += static_cast<float>(0.1 * std::sin(phase));
    }
    return audio;
}

std::vector<Onset> run(OnsetDetector& detector, std::span<const float> audio, std::size_t block) {
    std::vector<Onset> onsets;
    onsets.reserve(100);
    for (std::size_t i = 0; i < audio.size(); i += block) {
        const std::size_t n_before = onsets.size(), n = std::min(block, audio.size() - i);
        detector.process(audio.subspan(i, n), [&](const Onset& onset) { onsets.push_back(onset); });
        for (const Onset& onset : std::span(onsets).subspan(n_before)) {
            REQUIRE(std::cmp_greater(onset.sample, i));
            REQUIRE(std::cmp_less_equal(onset.sample, i + n));
        }
    }
    return onsets;
}

}  // namespace

TEST_CASE("onset whistles are found on every simd level") {
    for_each_simd_level([] {
        OnsetDetector detector({}, kRateHz);
        const auto onsets = run(detector, two_whistles(), 512);
        REQUIRE(onsets.size() == 2);
        for (std::size_t i = 0; i < onsets.size(); ++i) {
            const double start_s = static_cast<double>((i + 1) * kPeriod) / kRateHz;
            REQUIRE_THAT(onsets[i].start_sample / kRateHz, WithinAbs(start_s, 0.006));
            REQUIRE_THAT(onsets[i].sample / kRateHz, WithinAbs(start_s + 0.003, 0.003));
            REQUIRE(onsets[i].low_hz < 3000);
            REQUIRE(onsets[i].high_hz > 3000);
        }
    });
}

TEST_CASE("onset results ignore block size and repeat after reset") {
    const auto audio = two_whistles();
    OnsetDetector detector({}, kRateHz);
    const auto whole = run(detector, audio, audio.size());
    REQUIRE(!whole.empty());
    for (const std::size_t block : {1, 7, 1000}) {
        detector.process(std::span(audio).subspan(kPeriod, 101), {});
        detector.reset();
        REQUIRE(run(detector, audio, block) == whole);
    }
}

TEST_CASE("onset processing does not allocate") {
    const auto audio = two_whistles();
    OnsetDetector detector({}, kRateHz);
    int n_onsets = 0;
    REQUIRE(count_allocations([&] {
                detector.process(audio, [&](const Onset&) { ++n_onsets; });
                detector.reset();
            }) == 0);
    REQUIRE(n_onsets == 2);
}

TEST_CASE("onset corrupt samples neither trigger nor linger") {
    using Limits = std::numeric_limits<float>;
    for (const float bad : {Limits::quiet_NaN(), -Limits::infinity(), Limits::max()}) {
        auto audio = two_whistles();
        audio[0] = bad;
        std::fill_n(&audio[kPeriod + 1200], 200, bad);  // inside the first whistle
        OnsetDetector detector({}, kRateHz);
        const auto onsets = run(detector, audio, 100);
        REQUIRE(onsets.size() == 2);
        REQUIRE_THAT(onsets[1].start_sample / kRateHz, WithinAbs(0.2, 0.006));
    }
}

TEST_CASE("onset any shape of bank stays in bounds") {
    const auto audio = uniform_noise(300, 2);
    for_each_simd_level([&] {
        for (const int n_bands : {1, 16, 17}) {
            for (const int spread_bands : {0, 16, 17}) {
                OnsetConfig config = birdcore::onset_preset("paper");
                config.low_hz = 3000;
                config.n_bands = n_bands;
                config.spread_bands = spread_bands;
                config.weight_per_s = 1e6;
                OnsetDetector detector(config, kRateHz);
                REQUIRE(run(detector, audio, 300).size() == 1);
            }
        }
    });
}

TEST_CASE("onset bands above nyquist are refused or dropped from a preset") {
    REQUIRE_THROWS_WITH(OnsetDetector({}, 16000), Contains("Nyquist"));
    const OnsetConfig config = birdcore::onset_preset("birdsong", 16000);
    REQUIRE(config.n_bands < 72);
    REQUIRE(config.high_hz < 8000);
    REQUIRE(config.high_hz > 7600);
    REQUIRE(OnsetDetector(config, 16000).latency_samples() == 7);
    REQUIRE_THROWS_WITH(birdcore::onset_preset("birdsong", 900), Contains("none of"));
    REQUIRE_THROWS_WITH(birdcore::onset_preset("whale"), Contains("choose birdsong"));
    REQUIRE_THROWS_WITH(OnsetDetector({.merge_spikes = std::nan("")}, kRateHz),
                        Contains("merge_spikes"));
    REQUIRE_THROWS_WITH(OnsetDetector({}, std::nan("")), Contains("rate_hz"));
}
