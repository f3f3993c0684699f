#include "prosthesis/prosthesis.hpp"

#include <algorithm>
#include <limits>
#include <numbers>
#include <random>

#include "testing.hpp"

using namespace birdcore;

namespace {

constexpr double kRateHz = 22050;
constexpr double kOnsetS = 0.3, kMotifS = 0.24;

/// Two syllables of 100 ms, with a breath of 40 ms between them.
double motif_at(double time_s) {
    if (time_s < 0 || time_s > kMotifS) return 0;
    const double phase_s = std::fmod(time_s, 0.14);
    if (phase_s > 0.1) return -0.3 * std::sin(std::numbers::pi * (phase_s - 0.1) / 0.04);
    return std::min({phase_s / 0.008, (0.1 - phase_s) / 0.008, 1.0});
}

Prosthesis::Config config() {
    Prosthesis::Config config;
    auto& listener = config.listener;
    for (int i = -MotifFollower::kLeadIn; i <= 122; ++i) {
        listener.contour.push_back(static_cast<float>(motif_at((i - 0.5) / kPressureRateHz)));
    }
    listener.templates = {{listener.contour.begin(), listener.contour.begin() + 22}};
    listener.biases = {0};
    listener.threshold = 0.995;
    listener.restart_threshold = 2;
    listener.join_samples = 7;
    listener.spread = 0.4;
    listener.min_spread = 0.05;
    listener.max_doubt = 28;
    config.voice.rate_hz = kRateHz;
    config.voice.integrator = Integrator::rk4;
    for (int row = 0; row * 0.002 < kMotifS; ++row) {
        const double time_s = row * 0.002;
        config.gestures.push_back({time_s, {0.15, 0.05, 3 * std::max(0.0, motif_at(time_s))}});
    }
    return config;
}

std::vector<float> pressure_of(double tempo, double cut_s = 1) {
    std::vector<float> pressure(static_cast<std::size_t>(0.7 * kRateHz));
    for (std::size_t i = 0; i < pressure.size(); ++i) {
        const double time_s = (i / kRateHz) - kOnsetS;
        pressure[i] = static_cast<float>(2 + (time_s < cut_s ? 0.7 * motif_at(time_s / tempo) : 0));
    }
    return pressure;
}

struct Run {
    std::vector<float> sound;
    std::vector<Prosthesis::Event> events;

    double event_s(std::size_t i) const { return (events.at(i).sample / kRateHz) - kOnsetS; }
    double last_sound_s() const {
        const auto is_loud = [](float sample) { return std::abs(sample) > 0.002F; };
        const auto n_before = sound.rend() - std::find_if(sound.rbegin(), sound.rend(), is_loud);
        return (n_before / kRateHz) - kOnsetS;
    }
};

Run run(std::span<const float> pressure, std::size_t max_block = 4096) {
    Prosthesis prosthesis(config());
    Run run{std::vector<float>(pressure.size()), {}};
    run.events.reserve(64);
    std::mt19937 rng(1);
    const auto n_allocations = count_allocations([&] {
        for (std::size_t at = 0, n = 0; at < pressure.size(); at += n) {
            n = std::min<std::size_t>(rng() % (max_block + 1), pressure.size() - at);
            prosthesis.process(
                pressure.subspan(at, n), std::span(run.sound).subspan(at, n),
                [&](const Prosthesis::Event& event) { run.events.push_back(event); });
        }
    });
    REQUIRE(n_allocations == 0);
    return run;
}

}  // namespace

TEST_CASE("prosthesis decimates any rate without drift") {
    for (const double rate_hz : {333.3, 500.0, 24414.0625, 44100.0}) {
        PressureDecimator decimator(rate_hz);
        int n_means = 0;
        const auto n_samples = static_cast<int>(3 * rate_hz);
        for (int i = 0; i < n_samples; ++i) {  // a ramp whose value is the time
            decimator.push(static_cast<float>((i + 0.5) / rate_hz), [&](float mean) {
                REQUIRE_THAT(mean, WithinAbs((n_means++ + 0.5) / kPressureRateHz, 0.5 / rate_hz));
            });
        }
        REQUIRE(n_means == static_cast<int>(n_samples * kPressureRateHz / rate_hz));
    }
}

TEST_CASE("prosthesis keeps pace with a slow or quick bird") {
    for (const double tempo : {0.94, 1.06}) {
        const Run sung = run(pressure_of(tempo));
        REQUIRE(sung.events.size() == 2);
        REQUIRE(sung.events[1].change == MotifChange::finished);
        REQUIRE_THAT(sung.events[0].motif_s, WithinAbs(sung.event_s(0), 0.003));
        REQUIRE_THAT(sung.last_sound_s(), WithinAbs(tempo * kMotifS, 0.008));
    }
}

TEST_CASE("prosthesis falls silent wherever the bird stops") {
    for (const double cut_s : {0.03, 0.06, 0.095, 0.12, 0.139, 0.15, 0.2}) {
        const Run sung = run(pressure_of(1, cut_s));
        REQUIRE(sung.events.size() == 2);
        REQUIRE(sung.events[1].change == MotifChange::interrupted);
        REQUIRE(sung.last_sound_s() > 0.02);
        REQUIRE(sung.last_sound_s() < cut_s + 0.015);
    }
}

TEST_CASE("prosthesis does not depend on the block size") {
    const auto pressure = pressure_of(1.03);
    const Run small = run(pressure, 7), large = run(pressure);
    REQUIRE(small.sound == large.sound);
    REQUIRE(small.event_s(0) == large.event_s(0));
    REQUIRE(small.event_s(1) == large.event_s(1));
}

TEST_CASE("prosthesis forgets samples that are not numbers") {
    auto pressure = pressure_of(1);
    const Run clean = run(pressure);
    std::fill_n(pressure.begin(), 200, std::numeric_limits<float>::quiet_NaN());
    pressure[1000] = std::numeric_limits<float>::infinity();
    const Run dirty = run(pressure);
    REQUIRE(dirty.events.size() == 2);
    REQUIRE(dirty.event_s(0) == clean.event_s(0));
    REQUIRE(std::ranges::all_of(dirty.sound, [](float sample) { return std::abs(sample) < 1; }));
}
