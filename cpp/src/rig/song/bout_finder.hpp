#pragma once

#include <array>
#include <cstdint>
#include <optional>

#include "rig/song/song_band.hpp"

namespace birdcore {

/// Tells song from calls and cage noise, with no knowledge of the bird.
///
/// Song is syllables in quick succession, which calls are not. Their sound changes, which a row of
/// calls or of wing beats does not. And some of it is tonal, which pecks and rustles are not.
class BoutFinder {
public:
    /// Four syllables that sound like song. In a bout, each overlaps the last.
    struct Song {
        std::int64_t first_sample, last_sample;
        double level_db;  ///< the peak of the newest syllable
    };

    explicit BoutFinder(double rate_hz) : rate_hz_(rate_hz) {}

    /// Takes each step in turn. Song is known when a syllable ends, within 1 s of its first sample.
    std::optional<Song> add(const SongBand::Step& step) noexcept;
    void reset() noexcept { *this = BoutFinder(rate_hz_); }

private:
    /// A rise and fall of the level. Its frequency is the spectrum's RMS, in octaves.
    struct Syllable {
        std::int64_t first_sample = 0;
        int n_steps = 0, n_tonal = 0;
        double peak_power = 0, octaves = 0, squared_octaves = 0;
    };
    [[nodiscard]] bool is_song(std::int64_t last_sample) const noexcept;

    double rate_hz_;
    std::optional<double> trough_power_;
    Syllable sounding_;
    std::array<Syllable, 4> latest_{};  // oldest first
};

}  // namespace birdcore
