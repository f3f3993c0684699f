#include <algorithm>
#include <birdcore/onset/onset_detector.hpp>
#include <cmath>
#include <limits>
#include <numbers>
#include <utility>
#include <vector>

#include "check.hpp"
#include "signals.hpp"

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
            CHECK(std::cmp_greater(onset.sample, i) && std::cmp_less_equal(onset.sample, i + n));
        }
    }
    return onsets;
}

}  // namespace

TEST(onset_whistles_are_found_on_every_simd_level) {
    for_each_simd_level([] {
        OnsetDetector detector({}, kRateHz);
        const auto onsets = run(detector, two_whistles(), 512);
        CHECK(onsets.size() == 2);
        for (std::size_t i = 0; i < onsets.size(); ++i) {
            const double start_s = static_cast<double>((i + 1) * kPeriod) / kRateHz;
            CHECK_NEAR(onsets[i].start_sample / kRateHz, start_s, 0.006);
            CHECK_NEAR(onsets[i].sample / kRateHz, start_s + 0.003, 0.003);
            CHECK(onsets[i].low_hz < 3000 && onsets[i].high_hz > 3000);
        }
    });
}

TEST(onset_results_ignore_block_size_and_repeat_after_reset) {
    const auto audio = two_whistles();
    OnsetDetector detector({}, kRateHz);
    const auto whole = run(detector, audio, audio.size());
    CHECK(!whole.empty());
    for (const std::size_t block : {1, 7, 1000}) {
        detector.process(std::span(audio).subspan(kPeriod, 101), {});
        detector.reset();
        CHECK(run(detector, audio, block) == whole);
    }
}

TEST(onset_processing_does_not_allocate) {
    const auto audio = two_whistles();
    OnsetDetector detector({}, kRateHz);
    int n_onsets = 0;
    CHECK(count_allocations([&] {
              detector.process(audio, [&](const Onset&) { ++n_onsets; });
              detector.reset();
          }) == 0);
    CHECK(n_onsets == 2);
}

TEST(onset_corrupt_samples_neither_trigger_nor_linger) {
    using Limits = std::numeric_limits<float>;
    for (const float bad : {Limits::quiet_NaN(), -Limits::infinity(), Limits::max()}) {
        auto audio = two_whistles();
        audio[0] = bad;
        std::fill_n(&audio[kPeriod + 1200], 200, bad);  // inside the first whistle
        OnsetDetector detector({}, kRateHz);
        const auto onsets = run(detector, audio, 100);
        CHECK(onsets.size() == 2);
        CHECK_NEAR(onsets[1].start_sample / kRateHz, 0.2, 0.006);
    }
}

TEST(onset_any_shape_of_bank_stays_in_bounds) {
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
                CHECK(run(detector, audio, 300).size() == 1);
            }
        }
    });
}

TEST(onset_bands_above_nyquist_are_refused_or_dropped_from_a_preset) {
    CHECK_THROWS(OnsetDetector({}, 16000), "Nyquist");
    const OnsetConfig config = birdcore::onset_preset("birdsong", 16000);
    CHECK(config.n_bands < 72 && config.high_hz < 8000 && config.high_hz > 7600);
    CHECK(OnsetDetector(config, 16000).latency_samples() == 7);
    CHECK_THROWS(birdcore::onset_preset("birdsong", 900), "none of");
    CHECK_THROWS(birdcore::onset_preset("whale"), "choose birdsong");
    CHECK_THROWS(OnsetDetector({.merge_spikes = std::nan("")}, kRateHz), "merge_spikes");
    CHECK_THROWS(OnsetDetector({}, std::nan("")), "rate_hz");
}
