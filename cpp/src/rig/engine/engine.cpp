#include "rig/engine/engine.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <tuple>
#include <utility>

#include "dsp/denormals.hpp"
#include "dsp/require.hpp"

namespace birdcore {
namespace {

constexpr double kStaleS = 0.25;  // a delayed delivery does not survive a longer dropout

constexpr double kClockStepS = 1;  // A clock that goes back by less is jitter in its readings.

}  // namespace

Engine::Bird::Bird(const BirdConfig& config, std::vector<NamedSource> named, double rate_hz)
    : rules(config, rate_hz),
      band(rate_hz, kMaxPiece + std::llround(kRhythmS * rate_hz)),
      bout_finder(rate_hz),
      onset_target(named.size() > 1 ? config.onset_target : std::nullopt),
      n_bouts(config.n_earlier_bouts),
      speaker_channel(config.speaker_channel) {
    for (const auto& earlier : config.earlier_loudness) usual_loudness.emplace_back(earlier);
    for (NamedSource& source : named) sources.emplace_back(std::move(source), rate_hz);
}

Engine::Engine(const EngineConfig& config, std::vector<std::vector<NamedSource>> sources,
               std::shared_ptr<TtlSink> board)
    : AudioProcessor(config.format),
      outputs_(config, std::move(board)),
      first_clock_s_(config.first_clock_s) {
    require(sources.size() == config.birds.size(), "each bird needs its list of sources");
    for (std::size_t i = 0; i < sources.size(); ++i) {
        require(config.birds[i].channel < format().n_inputs, "input channel ",
                config.birds[i].channel, " is beyond the stream's ", format().n_inputs);
        birds_.emplace_back(config.birds[i], std::move(sources[i]), format().rate_hz);
    }
    if (config.sync) sync_ = std::make_unique<SyncPulses>(*config.sync, format());
    cues_.reserve(kMaxPiece * birds_.size());
    if (config.tap_samples > 0) {
        tap_ = std::make_unique<AudioTap>(config.tap_samples, format().n_inputs);
    }
}

void Engine::process(const AudioBlock& block) noexcept {
    const FlushDenormals flushed;
    const auto [rate_hz, n_inputs, n_outputs] = format();
    const std::int64_t gap = block.lost_samples - piece_.lost_samples;
    if (gap > 0) gap_sample_ = now_;
    if (static_cast<double>(gap) > kStaleS * rate_hz) outputs_.cancel_waiting(now_);
    origin_wall_ns_.store(block.moment(0, rate_hz).wall_ns, std::memory_order_relaxed);

    for (std::size_t done = 0; done < block.n_frames; done += kMaxPiece) {
        const std::size_t n_frames = std::min(kMaxPiece, block.n_frames - done);
        const float* frames = block.input + (done * n_inputs);
        piece_ = {frames,
                  block.output + (done * n_outputs),
                  n_frames,
                  now_,
                  block.lost_samples,
                  block.moment(now_, rate_hz).wall_ns};
        now_ += static_cast<std::int64_t>(n_frames);

        cues_.clear();
        for (std::size_t bird = 0; bird < birds_.size(); ++bird) {
            listen(bird, frames, n_frames);
            watch_clock(bird);
        }
        std::ranges::sort(cues_, {}, [](const Cue& cue) {
            return std::tuple(cue.sample, cue.kind != Cue::kNewPeriod, cue.bird, cue.kind,
                              cue.index);
        });
        for (const Cue& cue : cues_) on_cue(cue);
        for (std::size_t bird = 0; bird < birds_.size(); ++bird) play_microphone(bird, now_);
        outputs_.render(piece_.output, piece_.first_sample, n_frames);
        if (sync_) sync_->render(piece_, outputs_.board());
        show_cues();
        if (tap_) tap_->push({frames, n_frames * n_inputs});
        for (std::size_t bird = 0; bird < birds_.size(); ++bird) {
            if (birds_[bird].rules.has_offer()) change_rules(bird, frames, n_frames);
        }
    }
}

void Engine::listen(std::size_t bird, const float* frames, std::size_t n_frames) noexcept {
    Bird& own = birds_[bird];
    RuleSet& set = own.rules.active();
    const std::span<const float> piece = set.meters.take(frames, n_frames, format().n_inputs);
    own.peak_meter.process(piece);
    own.band.process(piece, [&](const SongBand::Step& step) {
        own.room_power.store(step.room_power, std::memory_order_relaxed);
        if (const auto song = own.bout_finder.add(step)) songs_.push({bird, *song});
    });
    const std::int64_t first_sample = now_ - std::ssize(piece);
    for (SourceSlot& source : own.sources) {
        source.process(piece, first_sample, [&](const Detection& found) {
            add_cue({std::clamp(found.sample, first_sample, now_), bird, Cue::kTarget, found.target,
                     found.score, found.source_id});
        });
    }
    const std::int64_t timer_origin = first_sample - set.n_heard;
    set.n_heard += std::ssize(piece);
    for (int rule = 0; ActiveRule& active : set.rules) {
        if (active.timer) {
            active.timer->process(piece, [&](const SyllableTimer::Edge& edge) {
                add_cue({timer_origin + edge.sample, bird,
                         edge.begins ? Cue::kSyllableBegins : Cue::kSyllableEnds, rule,
                         edge.duration_s, 0});
            });
        }
        ++rule;
    }
}

void Engine::watch_clock(std::size_t bird) noexcept {
    Bird& own = birds_[bird];
    RuleSet& set = own.rules.active();
    const double rate_hz = format().rate_hz, utc_offset_s = utc_offset_s_;
    const Schedule::Time now =
        std::isnan(utc_offset_s)
            ? Schedule::Time{first_clock_s_ +
                                 (static_cast<double>(piece_.first_sample + piece_.lost_samples) /
                                  rate_hz),
                             false, 0}
            : Schedule::Time{(static_cast<double>(piece_.wall_ns) * 1e-9) + utc_offset_s, true,
                             first_day_};
    const Schedule::Time before = std::exchange(own.time, now);
    const bool has_jumped = now.local_s < before.local_s - kClockStepS ||
                            now.is_dated != before.is_dated || now.first_day != before.first_day;
    // A little late, so that rounding cannot put a period's start back into the one before.
    constexpr double kJustAfterS = 1e-6;
    Schedule::Time next = now;
    if (!has_jumped) next.local_s = std::max(now.local_s, own.period.until_s + kJustAfterS);
    for (int n = 0;; ++n) {
        const double n_ahead = std::ceil((next.local_s - now.local_s) * rate_hz);
        if (n_ahead > static_cast<double>(piece_.n_frames)) break;
        add_cue({piece_.first_sample + static_cast<std::int64_t>(n_ahead), bird, Cue::kNewPeriod, n,
                 next.local_s, 0});
        next.local_s = set.schedule.at(next).until_s + kJustAfterS;
    }
    for (int rule = 0; ActiveRule& active : set.rules) {
        if (active.rule.config().max_every_samples > 0) {
            if (!active.next_sample) {
                active.next_sample = piece_.first_sample + active.rule.next_interval_samples();
            }
            if (*active.next_sample <= now_)
                add_cue({*active.next_sample, bird, Cue::kClock, rule, 0, 0});
        }
        ++rule;
    }
}

void Engine::change_rules(std::size_t bird, const float* frames, std::size_t n_frames) noexcept {
    Bird& own = birds_[bird];
    const std::int64_t quiet_samples = own.last_target_sample
                                           ? now_ - *own.last_target_sample
                                           : std::numeric_limits<std::int64_t>::max();
    const int old_id = own.rules.id_in_use();
    // A delivery points into its rule, which must outlive it.
    own.rules.warm_up(frames, n_frames, format().n_inputs,
                      outputs_.is_idle(bird) ? quiet_samples : -1);
    outputs_.set_guard(bird, own.rules.active().guard_samples);
    if (own.rules.id_in_use() == old_id) return;
    own.period.until_s = -HUGE_VAL;
    own.cut_db = 0;
}

bool Engine::offer_rules(std::size_t bird, const BirdConfig& config, std::int64_t n_decisions,
                         std::int64_t pause_samples) {
    outputs_.check_channels(config);
    return birds_.at(bird).rules.offer(std::make_unique<RuleSet>(config, format().rate_hz),
                                       n_decisions, pause_samples);
}

void Engine::add_cue(const Cue& cue) noexcept {
    if (cues_.size() < cues_.capacity()) {
        cues_.push_back(cue);
    } else {
        ++n_unlogged_;
    }
}

void Engine::on_cue(const Cue& cue) noexcept {
    switch (cue.kind) {
        case Cue::kNewPeriod:
            return on_new_period(cue);
        case Cue::kTarget:
            return on_target(cue);
        case Cue::kClock:
            return on_clock(cue);
        case Cue::kSyllableBegins:
        case Cue::kSyllableEnds:
            return on_syllable_edge(cue);
    }
}

void Engine::on_new_period(const Cue& cue) noexcept {
    play_microphone(cue.bird, cue.sample);
    Bird& own = birds_[cue.bird];
    const RuleSet& set = own.rules.active();
    own.period = set.schedule.at({cue.value, own.time.is_dated, own.time.first_day});
    periods_.push({set.id, piece_.moment(cue.sample, format().rate_hz), own.period});
}

void Engine::play_microphone(std::size_t bird, std::int64_t until) noexcept {
    Bird& own = birds_[bird];
    RuleSet& set = own.rules.active();
    const std::int64_t from = std::exchange(own.n_played, until);
    const std::span is_on(is_playing_.data(), static_cast<std::size_t>(until - from));
    const std::span heard = set.meters.latest(static_cast<std::size_t>(now_ - from));
    const auto first_frame = static_cast<std::size_t>(from - piece_.first_sample);
    for (ActiveRule& active : set.rules) {
        const Actions& actions = active.rule.config().actions;
        if (!active.playback || !actions.microphone) continue;
        MicrophonePlayback& playback = *active.playback;
        std::ranges::fill(is_on,
                          actions.microphone->duration_samples == 0 &&
                              standing(bird, active.rule, own.period) == Verdict::kDelivered);
        outputs_.mark_playback(actions, from, is_on);
        for (std::size_t i = 0; i < is_on.size(); ++i) {
            const float played = playback(heard[i], is_on[i]);
            if (!playback.is_sounding()) continue;
            piece_.output[((first_frame + i) * format().n_outputs) + own.speaker_channel] = played;
        }
        own.cut_db = std::max(own.cut_db.load(), playback.cut_db());
    }
}

void Engine::show_cues() noexcept {
    std::uint16_t pins = 0;
    for (Bird& bird : birds_) {
        if (const auto pin = bird.rules.active().schedule.cue_pin(bird.period)) pins |= 1U << *pin;
    }
    if (outputs_.board() != nullptr) outputs_.board()->hold(pins);
}

bool Engine::pop_decision(Decision& decision) noexcept {
    if (!log_.pop(decision)) return false;
    if (outputs_.ttl_was_dropped(decision)) {
        decision.verdict = decision.is_only_ttl ? Verdict::kNoBoard : Verdict::kDeliveredWithoutTtl;
        if (decision.is_only_ttl) decision.action_sample = -1;
    }
    return true;
}

void Engine::reset() noexcept {
    for (Bird& bird : birds_) {
        RuleSet& set = bird.rules.active();
        set.meters.reset();
        set.n_heard = 0;
        bird.last_sung_sample.reset();
        bird.period.until_s = -HUGE_VAL;
        bird.band.reset();
        bird.bout_finder.reset();
        if (bird.rules.has_offer()) bird.rules.withdraw();
        for (SourceSlot& source : bird.sources) source.reset();
        for (ActiveRule& active : set.rules) {
            end_wait(active, Decision::kNone, now_);
            active.rule.forget_targets();
            active.in_syllable = false;
            if (active.timer) active.timer->reset();
            if (active.playback) active.playback->reset();
        }
    }
    outputs_.reset(now_);
}

void Engine::set_utc_offset(std::optional<double> offset_s) noexcept {
    utc_offset_s_ = offset_s.value_or(Decision::kNone);
}

Engine::Losses Engine::losses() const noexcept {
    return {n_unlogged_, tap_ ? tap_->n_missed() : 0};
}

}  // namespace birdcore
