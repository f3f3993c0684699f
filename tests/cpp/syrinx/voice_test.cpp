#include "birdcore/syrinx/voice.hpp"

#include <algorithm>
#include <array>
#include <limits>
#include <random>
#include <vector>

#include "syrinx/bank.hpp"
#include "testing.hpp"

using namespace birdcore;

namespace {

constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr std::array<TimedGesture, 4> kSweep{
    {{0, {0.15, 0.01, 1}}, {0.01, {0.3, 0.5, 2}}, {0.01, {0.2, 0.1, 1}}, {0.03, {0.15, 2, 3}}}};

std::vector<float> sing(Voice& voice, std::size_t n_samples, std::size_t block = 1 << 20) {
    std::vector<float> out(n_samples);
    for (std::size_t at = 0; at < n_samples; at += block) {
        voice.process(std::span(out).subspan(at, std::min(block, n_samples - at)));
    }
    return out;
}

/// Infinite if any sample is NaN.
double peak(std::span<const float> sound) {
    double most = 0;
    for (const double x : sound) most = std::isnan(x) ? kInfinity : std::max(most, std::abs(x));
    return most;
}

}  // namespace

TEST_CASE("voice is the same for any block size and after a reset") {
    for (const double rate_hz : {24414.0625, 44100.0, 96000.0}) {
        Voice voice({.rate_hz = rate_hz, .beta_noise = 0.01, .seed = 3});
        const auto perform = [&](std::size_t block) {
            voice.reset();
            voice.play(kSweep);
            std::vector<float> sound = sing(voice, 601, block);
            voice.set_gesture({0.2, 0.3, 100});  // into the limiter
            std::ranges::copy(sing(voice, 300, block), std::back_inserter(sound));
            voice.set_gesture({1e9, 0, 1});  // into divergence
            std::ranges::copy(sing(voice, 200, block), std::back_inserter(sound));
            return sound;
        };
        const std::vector<float> whole = perform(1000);
        REQUIRE(peak(whole) > 0.5);
        REQUIRE(perform(1) == whole);
        REQUIRE(perform(37) == whole);
    }
}

TEST_CASE("voice never allocates once built") {
    std::vector<float> out(700);
    for_each_simd_level([&] {
        Voice voice({.beta_noise = 0.01});
        REQUIRE(count_allocations([&] {
                    voice.play(kSweep, 0.005);
                    voice.process(out);
                    voice.set_gesture({1e9, 1, 1});
                    voice.process(out);
                    voice.stop();
                    voice.reset();
                }) == 0);
    });
}

TEST_CASE("voice starts silent and stops within its glide") {
    Voice voice;
    REQUIRE(peak(sing(voice, 200)) == 0);
    voice.set_gesture({0.15, 0.1, 1});
    REQUIRE(peak(sing(voice, 1000)) > 0.02);
    voice.stop();
    REQUIRE(peak(sing(voice, 96 + voice.latency_samples() + 2)) > 0);
    REQUIRE(peak(sing(voice, 200)) == 0);
}

TEST_CASE("voice is silent outside its table") {
    const std::array<TimedGesture, 2> table{{{1.01, {0.15, 0.1, 1}}, {1.02, {0.15, 0.1, 1}}}};
    Voice voice;
    voice.play(table, 1);
    REQUIRE(peak(sing(voice, 480)) == 0);
    REQUIRE_THAT(voice.time_s(), WithinAbs(1.01, 1e-4));
    REQUIRE(peak(sing(voice, 480 + 120)) > 0.02);
    REQUIRE(peak(sing(voice, 200)) == 0);
}

TEST_CASE("voice keeps any gesture finite and within max peak") {
    const std::array values{0.0,  0.15,  -0.15,  3.0,       2000.0, -50.0,
                            1e30, 1e308, -1e308, kInfinity, kNan};
    std::mt19937 random(1);
    const auto any = [&] { return values[random() % values.size()]; };
    for (const SyrinxSource source : {SyrinxSource::normal_form, SyrinxSource::flapping}) {
        for (const Integrator integrator : {Integrator::euler, Integrator::rk4}) {
            Voice voice({.integrator = integrator, .source = source, .max_peak = 0.25});
            std::array<TimedGesture, 3> table;
            for (int trial = 0; trial < 60; ++trial) {
                voice.set_gesture({any(), any(), any()});
                REQUIRE(peak(sing(voice, 50)) <= 0.25);
                for (TimedGesture& row : table) row = {any(), {any(), any(), any()}};
                voice.play(table, any());
                REQUIRE(peak(sing(voice, 50)) <= 0.25);
            }
            REQUIRE(voice.faults().n_diverged > 0);
        }
    }
}

TEST_CASE("voice mutes a divergence and then sings again") {
    Voice voice;
    voice.set_gesture({1e9, 0.1, 1});
    sing(voice, 100);
    REQUIRE(peak(sing(voice, 500)) == 0);
    REQUIRE_THAT(voice.faults().first_diverged_s, WithinAbs(0, 1e-4));
    voice.set_gesture({0.15, 0.1, 1});
    sing(voice, 2400);
    REQUIRE_THAT(peak(sing(voice, 500)), WithinAbs(0.04, 0.015));
}

TEST_CASE("voice refuses bad constants by name") {
    REQUIRE_THROWS_WITH(Voice({.rate_hz = 100}), Contains("rate_hz"));
    REQUIRE_THROWS_WITH(Voice({.gamma = kNan}), Contains("gamma"));
    REQUIRE_THROWS_WITH(Voice({.gamma = 5e5}), Contains("rk4"));
    REQUIRE_THROWS_WITH(Voice({.step_rate_hz = 1e6}), Contains("1008000"));
    REQUIRE_THROWS_WITH(Voice({.reflection = 1}), Contains("reflection"));
    REQUIRE_THROWS_WITH(Voice({.cavity_resistance = 1e3}), Contains("rk4"));
    Voice exact({.integrator = Integrator::rk4, .cavity_resistance = 1e3});
    REQUIRE(peak(sing(exact, 10)) == 0);
}

TEST_CASE("voice bank tells song from rest and divergence in every lane") {
    std::vector<float> alpha, beta;
    for (int i = 0; i < 12; ++i) {  // more than one group, and not a whole number of them
        alpha.insert(alpha.end(), {0.15F, -0.15F, 1e9F});
        beta.insert(beta.end(), {0.25F, 0.15F, 0});
    }
    for_each_simd_level([&] {
        const BankSound bank = run_bank({}, alpha, beta, 0.004, 0.004);
        for (std::size_t i = 0; i < alpha.size(); i += 3) {
            const auto sound = std::span(bank.sound).subspan(i * bank.n_samples);
            REQUIRE_THAT(bank.f0_hz[i], WithinAbs(2519.77, 1));
            REQUIRE(bank.f0_hz[i + 1] == 0);
            REQUIRE(std::isnan(bank.f0_hz[i + 2]));
            REQUIRE(peak(sound.first(bank.n_samples)) > 0.02);
            REQUIRE(peak(sound.subspan(bank.n_samples, 2 * bank.n_samples)) == 0);
        }
    });
}
