// Telling a bird's own renditions from a neighbour's, by how loud they are.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "rig/engine/criterion.hpp"
#include "rig/song/song_band.hpp"

namespace birdcore {

/// The peak in the song's band just before a target. A change of gain moves only the first number,
/// and a noisier room only the second.
struct Loudness {
    double level_db, above_room_db;
};

/// An empty margin turns its test off.
struct FaintConfig {
    std::optional<double> below_usual_db, below_other_db;
};

/// How far back the sound of a rendition reaches, for its loudness and for its rhythm.
inline constexpr double kLoudnessS = 0.12, kRhythmS = 0.32;

/// Empty in digital silence, and until the room has been heard.
std::optional<Loudness> loudness_at(const SongBand& band, std::int64_t sample) noexcept;

/// Whether the other microphone hears the same sound, and that much louder.
bool is_louder_on(const SongBand& other, const SongBand& own, std::int64_t sample,
                  double margin_db) noexcept;

/// How loud a bird's latest renditions of one target were.
class UsualLoudness {
public:
    static constexpr std::size_t kHistory = 40;

    /// `earlier` are from before a restart, oldest first.
    explicit UsualLoudness(const std::vector<Loudness>& earlier);

    /// Whether a rendition is that far below the usual. If it is not, it is learnt.
    bool is_faint(const Loudness& one, std::optional<double> margin_db) noexcept;

private:
    void learn(const Loudness& one) noexcept;

    std::size_t n_faint_in_row_ = 0;
    RunningPercentile level_db_{kHistory}, above_room_db_{kHistory};
};

}  // namespace birdcore
