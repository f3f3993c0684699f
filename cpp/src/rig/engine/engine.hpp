#pragma once

#include <array>
#include <atomic>
#include <cmath>
#include <deque>
#include <memory>
#include <optional>
#include <vector>

#include "rig/engine/audio_tap.hpp"
#include "rig/engine/decision.hpp"
#include "rig/engine/engine_config.hpp"
#include "rig/engine/outputs.hpp"
#include "rig/engine/peak_meter.hpp"
#include "rig/engine/rule_set.hpp"
#include "rig/engine/trigger_source.hpp"
#include "rig/song/bout_finder.hpp"
#include "rig/stream/audio_processor.hpp"

namespace birdcore {

/// Runs an experiment: listens to each bird, judges every target by its rules, and gives feedback.
///
/// Each piece of audio goes through three stages. Every bird's sources, syllable timers and
/// schedule turn it into cues. The cues of all birds are judged in order of time, so that decisions
/// do not depend on the block size. Then what is due is written to the output, on the very sample
/// decided. Beside all that, a bout finder reports each bird's song for the recorder.
class Engine final : public AudioProcessor {
public:
    /// Things that went missing because a queue was full.
    struct Losses {
        std::int64_t n_decisions, n_recorded_samples;
    };
    struct HeardSong {
        std::size_t bird;
        BoutFinder::Song song;
    };
    struct NewPeriod {
        int rules_id;
        Moment moment;
        Schedule::Period period;
    };

    /// `sources` has a list for each bird. `board` may be null.
    Engine(const EngineConfig& config, std::vector<std::vector<NamedSource>> sources,
           std::shared_ptr<TtlSink> board);

    // From one other thread, while the stream runs:
    /// Waits until the rendition's TTL has been written, so that a dropped one is logged as such.
    bool pop_decision(Decision& decision) noexcept;
    bool pop_undelivered(Outputs::Delayed& one) noexcept { return outputs_.pop_undelivered(one); }
    bool pop_song(HeardSong& heard) noexcept { return songs_.pop(heard); }
    bool pop_period(NewPeriod& begun) noexcept { return periods_.pop(begun); }
    bool pop_sync_pulse(Moment& moment) noexcept { return sync_ && sync_->pop(moment); }
    /// While paused, the bird's renditions are measured and logged, and nothing is delivered.
    void pause(std::size_t bird, bool is_paused) { birds_.at(bird).is_paused = is_paused; }
    /// By how much the microphone's playback has been turned down to stop a howl.
    [[nodiscard]] double playback_cut_db(std::size_t bird) const { return birds_.at(bird).cut_db; }
    std::vector<float> take_audio() { return tap_ ? tap_->take() : std::vector<float>(); }
    /// The bird's first source, which is the one that can be replaced.
    SourceSlot& detector(std::size_t bird) { return birds_.at(bird).sources.at(0); }
    /// Rules to take over once the bird has been quiet for `pause_samples`. They go on from the
    /// bird's first `n_decisions`. False while the last offer stands.
    bool offer_rules(std::size_t bird, const BirdConfig& config, std::int64_t n_decisions,
                     std::int64_t pause_samples);
    const RuleSlot& rules(std::size_t bird) const { return birds_.at(bird).rules; }
    PeakMeter& peak_meter(std::size_t bird) { return birds_.at(bird).peak_meter; }
    /// The power of the room in the song's band; infinite while it is unknown.
    [[nodiscard]] double room_power(std::size_t bird) const { return birds_.at(bird).room_power; }
    [[nodiscard]] Losses losses() const noexcept;
    /// When sample 0 was captured, judging by the latest block.
    [[nodiscard]] std::int64_t origin_wall_ns() const noexcept { return origin_wall_ns_; }
    /// The end of the audio so far. Only while no stream runs.
    [[nodiscard]] Moment now() const noexcept { return piece_.moment(now_, format().rate_hz); }
    /// Local time minus UTC. Until it is known, hours of operation do not apply.
    void set_utc_offset(std::optional<double> offset_s) noexcept;
    /// The experiment's day 1, in days since 1970 on the local clock.
    void set_first_day(std::int64_t day) noexcept { first_day_ = day; }

private:
    struct Bird {
        Bird(const BirdConfig& config, std::vector<NamedSource> named, double rate_hz);
        RuleSlot rules;
        std::deque<SourceSlot> sources;
        PeakMeter peak_meter;
        SongBand band;
        BoutFinder bout_finder;
        std::vector<UsualLoudness> usual_loudness;  // by target
        std::atomic<double> room_power{HUGE_VAL};
        std::optional<std::int64_t> last_target_sample, last_sung_sample;
        std::optional<int> onset_target;  // if it has a detector too
        std::uint64_t n_bouts;
        std::size_t speaker_channel;
        Schedule::Period period;
        Schedule::Time time{};      // at the start of the last piece
        std::int64_t n_played = 0;  // the microphone has been played back up to this sample
        std::atomic<bool> is_paused{false};
        std::atomic<double> cut_db{0};
    };
    struct Cue {
        enum Kind { kNewPeriod, kSyllableBegins, kTarget, kSyllableEnds, kClock };
        std::int64_t sample;
        std::size_t bird;
        Kind kind;
        int index;     // of the target, or of the rule whose timer or clock spoke
        double value;  // the score, the duration, or the local time
        int source_id;
    };

    /// A delivery that a yoked bird is to get as well.
    struct Earned {
        std::int64_t start;
        double which_sound;
    };

    // engine.cpp: from audio to cues, and the output
    void process(const AudioBlock& block) noexcept override;
    void reset() noexcept override;
    void listen(std::size_t bird, const float* frames, std::size_t n_frames) noexcept;
    void watch_clock(std::size_t bird) noexcept;
    void add_cue(const Cue& cue) noexcept;
    void on_cue(const Cue& cue) noexcept;
    void on_new_period(const Cue& cue) noexcept;
    void play_microphone(std::size_t bird, std::int64_t until) noexcept;
    void show_cues() noexcept;
    void change_rules(std::size_t bird, const float* frames, std::size_t n_frames) noexcept;
    RuleSet& rules_of(std::size_t bird) noexcept { return birds_[bird].rules.active(); }

    // judging.cpp: from cues to decisions
    Decision begin_decision(std::size_t bird, std::int64_t sample) noexcept;
    void on_target(const Cue& cue) noexcept;
    void on_syllable_edge(const Cue& cue) noexcept;
    void on_clock(const Cue& cue) noexcept;
    bool is_faint(Decision& decision) noexcept;
    void place_in_bout(Decision& decision) noexcept;
    void apply(ActiveRule& active, Decision decision) noexcept;
    void measure(Decision& decision, bool tested) noexcept;
    [[nodiscard]] double gap_before(const ActiveRule& active, std::size_t bird) const noexcept;
    /// Why the rule may not act now, whatever the bird has sung; or else kDelivered.
    [[nodiscard]] Verdict standing(std::size_t bird, const Rule& rule,
                                   const Schedule::Period& period) const noexcept;
    void decide(Decision& decision, std::int64_t decision_sample,
                std::optional<Earned> earned = {}) noexcept;
    Verdict deliver(Decision& decision, const Rule::Draw& draw,
                    std::int64_t decision_sample) noexcept;
    void pass_to_yoked(std::uint64_t key, std::int64_t sample, Earned earned) noexcept;
    void end_wait(ActiveRule& active, double duration_s, std::int64_t sample) noexcept;
    [[nodiscard]] double unless_broken(double duration_s, std::int64_t end_sample) const noexcept;
    void log(const Decision& decision) noexcept;

    SpscQueue<Decision> log_{16384};
    SpscQueue<HeardSong> songs_{16384};
    SpscQueue<NewPeriod> periods_{4096};
    std::unique_ptr<AudioTap> tap_;
    std::unique_ptr<SyncPulses> sync_;
    Outputs outputs_;
    std::deque<Bird> birds_;
    std::vector<Cue> cues_;
    AudioBlock piece_{};    // the part of a block that is in hand
    std::int64_t now_ = 0;  // its end
    std::array<bool, kMaxPiece> is_playing_{};
    double first_clock_s_;
    std::optional<std::int64_t> gap_sample_;  // where audio was last lost
    std::atomic<double> utc_offset_s_{Decision::kNone};
    std::atomic<std::int64_t> first_day_{0}, origin_wall_ns_{0}, n_unlogged_{0};
};

}  // namespace birdcore
