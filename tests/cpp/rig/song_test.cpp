#include <cmath>
#include <numbers>

#include "rig/song/bout_finder.hpp"
#include "rig/song/faintness.hpp"
#include "signals.hpp"
#include "testing.hpp"

using namespace birdcore;

namespace {

constexpr double kRateHz = 32000;
constexpr std::size_t kPeriod = 4800, kNote = 2400;

/// After half a second of the room, notes of 75 ms with gaps as long.
std::vector<float> notes(const std::vector<double>& pitches_hz, float amplitude = 0.1F) {
    std::vector<float> audio = uniform_noise(32000 + (kPeriod * pitches_hz.size()), 1, 1e-4F);
    for (std::size_t k = 0; k < pitches_hz.size(); ++k) {
        for (std::size_t i = 0; i < kNote; ++i) {
            const double cycles = pitches_hz[k] * static_cast<double>(i) / kRateHz;
            audio[16000 + (k * kPeriod) + i] +=
                amplitude * static_cast<float>(std::sin(2 * std::numbers::pi * cycles));
        }
    }
    return audio;
}

std::vector<std::int64_t> song_edges(std::span<const float> audio, std::size_t block) {
    SongBand band(kRateHz, 0);
    BoutFinder finder(kRateHz);
    std::vector<std::int64_t> edges;
    edges.reserve(64);
    const std::size_t n_allocations = count_allocations([&] {
        for (std::size_t at = 0; at < audio.size(); at += block) {
            band.process(audio.subspan(at, std::min(block, audio.size() - at)),
                         [&](const SongBand::Step& step) {
                             if (const auto song = finder.add(step)) {
                                 edges.push_back(song->first_sample);
                                 edges.push_back(song->last_sample);
                             }
                         });
        }
    });
    REQUIRE(n_allocations == 0);
    return edges;
}

}  // namespace

TEST_CASE("four different notes are song at any block size, and equal ones are not") {
    const std::vector<float> audio = notes({2000, 4000, 3000, 5000});
    const std::vector<std::int64_t> edges = song_edges(audio, audio.size());
    REQUIRE(edges.size() == 2);
    REQUIRE_THAT(static_cast<double>(edges[0]), WithinAbs(16000, 256));
    REQUIRE_THAT(static_cast<double>(edges[1]), WithinAbs(16000 + (3 * kPeriod) + kNote, 512));
    for (const std::size_t block : {1, 33, 2048}) REQUIRE(song_edges(audio, block) == edges);
    REQUIRE(song_edges(notes({2000, 4000, 3000}), 64).empty());
    REQUIRE(song_edges(notes({3000, 3000, 3000, 3000, 3000}), 64).empty());
}

TEST_CASE("damaged audio leaves no trace in the bout finder") {
    std::vector<float> audio = notes({2000, 4000, 3000, 5000});
    const std::vector<std::int64_t> expected = song_edges(audio, 64);
    audio[100] = std::nanf("");
    audio[200] = HUGE_VALF;
    audio[300] = 3e38F;
    REQUIRE(song_edges(audio, 64) == expected);
}

TEST_CASE("loudness is a tone's power, and that over the room's") {
    SongBand band(kRateHz, 1 << 16);
    band.process(notes({3000}), [](const SongBand::Step&) {});
    const Loudness loudness = loudness_at(band, 16000 + kNote).value_or(Loudness{});
    REQUIRE_THAT(loudness.level_db, WithinAbs(10 * std::log10(0.1 * 0.1 / 2), 0.2));
    const double room_db = 10 * std::log10(1e-8 / 3 * 7000 / 16000);  // its share of the band
    REQUIRE_THAT(loudness.level_db - loudness.above_room_db, WithinAbs(room_db, 1));
    band.reset();
    REQUIRE(!loudness_at(band, 16000 + kNote));
}
