// An experiment as the engine takes it: names are resolved and times are in samples.
// birdcore.rig.engine_config fills each field from the setting of the same name.
#pragma once

#include <array>
#include <birdcore/pitch/pitch_meter.hpp>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "rig/engine/criterion.hpp"
#include "rig/engine/syllable_timer.hpp"
#include "rig/song/faintness.hpp"
#include "rig/stream/audio_processor.hpp"

namespace birdcore {

/// What is measured on each rendition: indices into the arrays below.
enum Measure : std::size_t { kPitchHz, kDurationS, kLevelDb, kMeasures };

struct Actions {
    std::optional<int> pin;                    ///< TTL on the trigger box
    std::optional<std::size_t> pulse_channel;  ///< pulse on an audio output
    std::int64_t pulse_width_samples = 0;
    float pulse_height = 1;
    std::vector<std::vector<float>> sounds;  ///< one is drawn for each delivery
    std::int64_t min_delay_samples = 0;      ///< the delay is uniform between these two
    std::int64_t max_delay_samples = 0;
};

struct RuleConfig {
    int target = 0;
    std::vector<int> after;            ///< the targets that must come just before, oldest first
    std::int64_t max_gap_samples = 0;  ///< longest step between targets of one sequence
    std::array<Criterion::Config, kMeasures> criteria;
    PitchMeter::Config pitch;
    std::size_t level_window_samples = 1;
    std::optional<int> duration_from;               ///< duration since this target, or
    std::optional<SyllableTimer::Config> syllable;  ///< of the sound that holds the target
    double catch_fraction = 0;
    std::uint64_t seed = 0;
    std::uint64_t n_earlier_renditions = 0;  ///< a resumed run goes on with the next random draws
    Actions actions;
};

struct Limits {
    std::vector<std::pair<double, double>> hours_s;  ///< from and to, after midnight; empty: always
    std::size_t max_per_minute = 0;                  ///< 0: no cap
    std::int64_t min_interval_samples = 0;
    std::int64_t guard_samples = 0;  ///< targets are ignored for this long after a sound
    /// Deliveries from before a restart, oldest first, on the scale of Decision::limited_sample.
    std::vector<std::int64_t> earlier_deliveries;
};

struct BirdConfig {
    std::size_t channel = 0;
    std::size_t speaker_channel = 0;
    std::optional<int> onset_target;  ///< onsets do not break a sequence that does not name them
    Limits limits;
    FaintConfig faint;
    /// For each target of the detector, from before a restart. Others are never faint.
    std::vector<std::vector<Loudness>> earlier_loudness;
    std::vector<RuleConfig> rules;
    int rules_id = 0;  ///< tells these rules from any that replace them
};

struct EngineConfig {
    StreamFormat format;
    std::vector<BirdConfig> birds;
    std::size_t tap_samples = 0;  ///< how much input can wait for the recorder; 0: none is kept
};

/// The engine works through a block in pieces of at most this many frames.
inline constexpr std::size_t kMaxPiece = 2048;

}  // namespace birdcore
