#pragma once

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
/// Each piece of audio goes through three stages. Every bird's sources and syllable timers turn it
/// into cues. The cues of all birds are judged in order of time, so that decisions do not depend
/// on the block size. Then what is due is written to the output, on the very sample decided.
/// Beside all that, a bout finder reports each bird's song for the recorder.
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

    /// `sources` has a list for each bird. `board` may be null.
    Engine(const EngineConfig& config, std::vector<std::vector<NamedSource>> sources,
           std::shared_ptr<TtlSink> board);

    // From one other thread, while the stream runs:
    /// Waits until the rendition's TTL has been written, so that a dropped one is logged as such.
    bool pop_decision(Decision& decision) noexcept;
    bool pop_undelivered(Outputs::Delayed& one) noexcept { return outputs_.pop_undelivered(one); }
    bool pop_song(HeardSong& heard) noexcept { return songs_.pop(heard); }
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
    /// Local time minus UTC. Until it is known, hours of operation do not apply.
    void set_utc_offset(std::optional<double> offset_s) noexcept;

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
        std::optional<std::int64_t> last_target_sample;
    };
    struct Cue {
        enum Kind { kSyllableBegins, kTarget, kSyllableEnds };
        std::int64_t sample;
        std::size_t bird;
        Kind kind;
        int index;     // of the target, or of the rule whose timer spoke
        double value;  // the score, or the duration
        int source_id;
    };

    void process(const AudioBlock& block) noexcept override;
    void reset() noexcept override;
    void listen(std::size_t bird, const float* frames, std::size_t n_frames) noexcept;
    void change_rules(std::size_t bird, const float* frames, std::size_t n_frames) noexcept;
    RuleSet& rules_of(std::size_t bird) noexcept { return birds_[bird].rules.active(); }
    void add_cue(const Cue& cue) noexcept;
    void on_target(const Cue& cue, const AudioBlock& block) noexcept;
    bool is_faint(Decision& decision) noexcept;
    void on_syllable_edge(const Cue& cue) noexcept;
    void apply(ActiveRule& active, Decision decision) noexcept;
    void measure(Decision& decision, bool tested) noexcept;
    void decide(Decision& decision, std::int64_t decision_sample) noexcept;
    Verdict deliver(Decision& decision, const Rule::Draw& draw,
                    std::int64_t decision_sample) noexcept;
    void end_wait(ActiveRule& active, double duration_s, std::int64_t sample) noexcept;
    [[nodiscard]] double unless_broken(double duration_s, std::int64_t end_sample) const noexcept;
    [[nodiscard]] bool is_in_hours(const Decision& decision) noexcept;
    void log(const Decision& decision) noexcept;

    SpscQueue<Decision> log_{16384};
    SpscQueue<HeardSong> songs_{16384};
    std::unique_ptr<AudioTap> tap_;
    Outputs outputs_;
    std::deque<Bird> birds_;
    std::vector<Cue> cues_;
    std::int64_t now_ = 0;  // the end of the piece in hand
    std::int64_t lost_samples_ = 0;
    std::optional<std::int64_t> gap_sample_;  // where audio was last lost
    std::atomic<double> utc_offset_s_{Decision::kNone};
    std::atomic<std::int64_t> origin_wall_ns_{0}, n_unlogged_{0};
};

}  // namespace birdcore
