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
#include "rig/engine/pattern.hpp"
#include "rig/engine/syllable_timer.hpp"
#include "rig/playback/microphone_playback.hpp"
#include "rig/song/faintness.hpp"
#include "rig/stream/audio_processor.hpp"
#include "rig/timing/schedule.hpp"
#include "rig/timing/sync_pulses.hpp"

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
    std::int64_t n_pulses = 0;        ///< of a train; 0 for a plain pulse
    double pulse_period_samples = 0;  ///< each pulse begins on the nearest sample
    std::optional<MicrophonePlayback::Config> microphone;
};

struct RuleConfig {
    int target = 0;  ///< -1 for a rule that goes by the clock, is yoked, or plays always
    PatternConfig pattern;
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
    bool is_gap_timed = false;  ///< `syllable` times the silence before it instead
    bool is_catch_by_bout = false;
    std::vector<int> blocks;                                    ///< empty: in all, and in none
    std::int64_t min_every_samples = 0, max_every_samples = 0;  ///< if it goes by the clock
    std::uint64_t key = 0;                ///< stays the same when the file is edited
    std::vector<std::uint64_t> yoked_to;  ///< the keys of the rules whose deliveries it follows
    std::int64_t max_per_day = 0;         ///< 0: no quota
    std::pair<std::int64_t, std::int64_t> earlier_delivered{0, 0};  ///< a day, and how many on it
};

struct Limits {
    Hours hours_s;
    std::size_t max_per_minute = 0;  ///< 0: no cap
    std::int64_t min_interval_samples = 0;
    std::int64_t guard_samples = 0;  ///< targets are ignored for this long after a sound
    /// Deliveries from before a restart, oldest first, on the scale of Decision::limited_sample.
    std::vector<std::int64_t> earlier_deliveries;
    std::size_t max_pulses_per_minute = 0;     ///< in trains; 0: no cap
    std::vector<std::int64_t> earlier_pulses;  ///< likewise: the moment of each one's train
};

struct BirdConfig {
    std::size_t channel = 0;
    std::size_t speaker_channel = 0;
    std::optional<int> onset_target;  ///< onsets make no bout, if there are other targets
    Limits limits;
    FaintConfig faint;
    /// For each target of the detector, from before a restart. Others are never faint.
    std::vector<std::vector<Loudness>> earlier_loudness;
    std::vector<RuleConfig> rules;
    int rules_id = 0;  ///< tells these rules from any that replace them
    std::vector<BlockConfig> blocks;
    std::uint64_t seed = 0;  ///< for blocks, and for catch trials by bout
    std::uint64_t n_earlier_bouts = 0;
};

struct EngineConfig {
    StreamFormat format;
    std::vector<BirdConfig> birds;
    std::size_t tap_samples = 0;  ///< how much input can wait for the recorder; 0: none is kept
    std::optional<SyncPulses::Config> sync;
    double first_clock_s = 0;  ///< the time of sample 0, for audio that has no date
};

/// A bird that has sung no target for this long is between bouts.
inline constexpr double kBoutPauseS = 2;

/// The engine works through a block in pieces of at most this many frames.
inline constexpr std::size_t kMaxPiece = 2048;

}  // namespace birdcore
