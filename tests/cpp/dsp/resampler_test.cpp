#include "dsp/resampler.hpp"

#include <numbers>

#include "signals.hpp"
#include "testing.hpp"

using namespace birdcore;

namespace {

std::vector<float> resample(Resampler& resampler, std::span<const float> input, std::size_t block) {
    std::vector<float> output(resampler.max_output(input.size()));
    std::size_t n = 0;
    REQUIRE(count_allocations([&] {
                for (std::size_t i = 0; i < input.size(); i += block) {
                    n += resampler.process(input.subspan(i, std::min(block, input.size() - i)),
                                           std::span(output).subspan(n));
                }
            }) == 0);
    output.resize(n);
    return output;
}

std::vector<float> tone(double frequency_hz, double rate_hz) {
    std::vector<float> samples(4000);
    for (std::size_t i = 0; i < samples.size(); ++i) {
        samples[i] =
            static_cast<float>(std::sin(2 * std::numbers::pi * frequency_hz * i / rate_hz));
    }
    return samples;
}

}  // namespace

TEST_CASE("resampled tones are late by the stated latency") {
    for (const double rate_hz : {24414.0625, 32000.0, 44150.0, 48000.0, 250000.0}) {
        Resampler resampler({rate_hz, 44100});
        const auto output = resample(resampler, tone(8000, rate_hz), 4000);
        for (std::size_t k = 100; k < output.size(); ++k) {
            const double t = k / 44100.0 - resampler.latency_s();
            REQUIRE_THAT(output[k], WithinAbs(std::sin(2 * std::numbers::pi * 8000 * t), 1e-3));
        }
        const auto n = static_cast<std::int64_t>(output.size());
        REQUIRE(resampler.inputs_needed(n) <= 4000);
        REQUIRE(resampler.inputs_needed(n + 1) > 4000);
    }
}

TEST_CASE("resampler rejects what would alias") {
    Resampler resampler({96000, 44100});
    const auto output = resample(resampler, tone(40000, 96000), 4000);
    for (std::size_t k = 100; k < output.size(); ++k)
        REQUIRE_THAT(output[k], WithinAbs(0, 3.2e-4));  // -70 dB
}

TEST_CASE("resampler gives the same bits for any block size and level") {
    const auto input = uniform_noise(5000, 3);
    Resampler reference({48000, 44100});
    const auto expected = resample(reference, input, input.size());
    for_each_simd_level([&] {
        Resampler resampler({48000, 44100});
        for (const std::size_t block : {1, 31, 1025}) {
            REQUIRE(resample(resampler, input, block) == expected);
            resampler.reset();
        }
    });
}

TEST_CASE("resampler does not drift in a year") {
    const std::int64_t year_s = 365 * 86400;
    REQUIRE(Resampler({48000, 44100}).inputs_needed(44100 * year_s + 1) == 48000 * year_s + 1);
}
