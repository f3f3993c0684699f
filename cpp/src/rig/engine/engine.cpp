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

std::int64_t to_ns(std::int64_t n_samples, double rate_hz) noexcept {
    return static_cast<std::int64_t>(static_cast<double>(n_samples) * (1e9 / rate_hz));
}

bool is_only_ttl(const Actions& actions) noexcept {
    return actions.pin && !actions.pulse_channel && actions.sounds.empty();
}

}  // namespace

Engine::Bird::Bird(const BirdConfig& config, std::vector<NamedSource> named, double rate_hz)
    : rules(config, rate_hz),
      band(rate_hz, kMaxPiece + std::llround(kRhythmS * rate_hz)),
      bout_finder(rate_hz) {
    for (const auto& earlier : config.earlier_loudness) usual_loudness.emplace_back(earlier);
    for (NamedSource& source : named) sources.emplace_back(std::move(source), rate_hz);
}

Engine::Engine(const EngineConfig& config, std::vector<std::vector<NamedSource>> sources,
               std::shared_ptr<TtlSink> board)
    : AudioProcessor(config.format), outputs_(config, std::move(board)) {
    require(sources.size() == config.birds.size(), "each bird needs its list of sources");
    for (std::size_t i = 0; i < sources.size(); ++i) {
        require(config.birds[i].channel < format().n_inputs, "input channel ",
                config.birds[i].channel, " is beyond the stream's ", format().n_inputs);
        birds_.emplace_back(config.birds[i], std::move(sources[i]), format().rate_hz);
    }
    cues_.reserve(kMaxPiece * birds_.size());
    if (config.tap_samples > 0) {
        tap_ = std::make_unique<AudioTap>(config.tap_samples, format().n_inputs);
    }
}

void Engine::process(const AudioBlock& block) noexcept {
    const FlushDenormals flushed;
    const auto [rate_hz, n_inputs, n_outputs] = format();
    const std::int64_t gap = block.lost_samples - std::exchange(lost_samples_, block.lost_samples);
    if (gap > 0) gap_sample_ = now_;
    if (static_cast<double>(gap) > kStaleS * rate_hz) outputs_.cancel_waiting(now_);
    origin_wall_ns_.store(block.wall_ns - to_ns(block.first_sample, rate_hz),
                          std::memory_order_relaxed);

    for (std::size_t done = 0; done < block.n_frames; done += kMaxPiece) {
        const std::size_t n_frames = std::min(kMaxPiece, block.n_frames - done);
        const std::int64_t first_sample = now_;
        const float* frames = block.input + (done * n_inputs);
        now_ += static_cast<std::int64_t>(n_frames);

        cues_.clear();
        for (std::size_t bird = 0; bird < birds_.size(); ++bird) listen(bird, frames, n_frames);
        std::ranges::sort(cues_, {}, [](const Cue& cue) {
            return std::tuple(cue.sample, cue.bird, cue.kind, cue.index);
        });
        for (const Cue& cue : cues_) {
            cue.kind == Cue::kTarget ? on_target(cue, block) : on_syllable_edge(cue);
        }
        outputs_.render(block.output + (done * n_outputs), first_sample, n_frames);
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

void Engine::change_rules(std::size_t bird, const float* frames, std::size_t n_frames) noexcept {
    Bird& own = birds_[bird];
    const std::int64_t quiet_samples = own.last_target_sample
                                           ? now_ - *own.last_target_sample
                                           : std::numeric_limits<std::int64_t>::max();
    // A delivery points into its rule, which must outlive it.
    own.rules.warm_up(frames, n_frames, format().n_inputs,
                      outputs_.is_idle(bird) ? quiet_samples : -1);
    outputs_.set_guard(bird, own.rules.active().guard_samples);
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

void Engine::on_target(const Cue& cue, const AudioBlock& block) noexcept {
    Decision decision{
        .bird = static_cast<int>(cue.bird),
        .target = cue.index,
        .rules_id = rules_of(cue.bird).id,
        .source_id = cue.source_id,
        .sample = cue.sample,
        .lost_samples = block.lost_samples,
        .wall_ns = block.wall_ns + to_ns(cue.sample - block.first_sample, format().rate_hz),
        .score = static_cast<float>(cue.value),
        .verdict = Verdict::kNoRule};
    if (outputs_.is_heard(cue.bird, cue.sample)) {
        decision.verdict = Verdict::kFeedback;
    } else if (is_faint(decision)) {
        decision.verdict = Verdict::kFaint;
    }
    const bool is_sung = decision.verdict == Verdict::kNoRule;

    birds_[cue.bird].last_target_sample = cue.sample;
    std::vector<ActiveRule>& rules = rules_of(cue.bird).rules;
    for (std::size_t i = 0; i < rules.size(); ++i) {
        if (rules[i].rule.config().target == cue.index) {
            decision.rule = static_cast<int>(i);
            is_sung ? apply(rules[i], decision) : log(decision);
            decision.loudness.reset();
        }
        if (is_sung) rules[i].rule.hear(cue.index, cue.sample);
    }
    if (decision.rule < 0) log(decision);
}

/// Also learns how loud the bird is, and notes that in the decision.
bool Engine::is_faint(Decision& decision) noexcept {
    Bird& own = birds_[decision.bird];
    const std::int64_t sample = decision.sample;
    // The rig's own sound would be taken for the bird's.
    if (decision.target >= std::ssize(own.usual_loudness) ||
        outputs_.is_heard(decision.bird, sample, std::llround(kLoudnessS * format().rate_hz))) {
        return false;
    }
    const auto [below_usual_db, below_other_db] = own.rules.active().faint;
    for (const Bird& other : birds_) {
        if (below_other_db && is_louder_on(other.band, own.band, sample, *below_other_db)) {
            return true;
        }
    }
    const std::optional<Loudness> loudness = loudness_at(own.band, sample);
    if (!loudness) return false;
    if (own.usual_loudness[decision.target].is_faint(*loudness, below_usual_db)) return true;
    decision.loudness = loudness;
    return false;
}

void Engine::apply(ActiveRule& active, Decision decision) noexcept {
    if (const auto n_samples = active.rule.since_start(decision.sample)) {
        decision.value[kDurationS] =
            unless_broken(static_cast<double>(*n_samples) / format().rate_hz, decision.sample);
    }
    measure(decision, true);
    const bool in_sequence = active.rule.follows_sequence(decision.sample);
    const bool must_wait = in_sequence && active.in_syllable;
    if (!in_sequence) {
        active.rule.judge(decision);
        decision.verdict = Verdict::kSequence;
    } else if (!must_wait) {
        decide(decision, decision.sample);
    }
    measure(decision, false);  // what only the log needs does not hold up the TTL
    if (must_wait) {
        end_wait(active, Decision::kNone, decision.sample);  // a syllable is judged once
        active.waiting = decision;
        return;
    }
    if (in_sequence) active.rule.learn(decision);
    log(decision);
}

void Engine::measure(Decision& decision, bool tested) noexcept {
    RuleSet& bird = rules_of(decision.bird);
    const Rule& rule = bird.rules[decision.rule].rule;
    const auto samples_ago = static_cast<std::size_t>(now_ - decision.sample);
    if (rule.tests(kPitchHz) == tested) {
        decision.value[kPitchHz] = bird.meters.pitch_hz(decision.rule, samples_ago);
    }
    if (rule.tests(kLevelDb) == tested) {
        decision.value[kLevelDb] =
            bird.meters.level_db(rule.config().level_window_samples, samples_ago);
    }
}

void Engine::on_syllable_edge(const Cue& cue) noexcept {
    ActiveRule& active = rules_of(cue.bird).rules[cue.index];
    active.in_syllable = cue.kind == Cue::kSyllableBegins;
    if (active.in_syllable) return;
    if (active.waiting && outputs_.is_heard(cue.bird, cue.sample)) {
        // Another rule's sound has run into the syllable, so its end cannot be told.
        active.waiting->verdict = Verdict::kFeedback;
        active.waiting->value.fill(Decision::kNone);
        log(*active.waiting);
        active.waiting.reset();
    }
    end_wait(active, cue.value, cue.sample);
}

void Engine::end_wait(ActiveRule& active, double duration_s, std::int64_t sample) noexcept {
    if (!active.waiting) return;
    Decision decision = *active.waiting;
    active.waiting.reset();
    decision.value[kDurationS] = unless_broken(duration_s, sample);
    decide(decision, sample);
    active.rule.learn(decision);
    log(decision);
}

void Engine::decide(Decision& decision, std::int64_t decision_sample) noexcept {
    ActiveRule& active = rules_of(decision.bird).rules[decision.rule];
    const Rule::Draw draw = active.rule.draw();
    decision.verdict = active.rule.judge(decision);
    if (!is_in_hours(decision)) {
        decision.verdict = Verdict::kHours;
    } else if (decision.verdict != Verdict::kDelivered) {
        return;
    } else if (active.timer && std::isnan(decision.value[kDurationS])) {
        decision.verdict = Verdict::kDuration;  // there was no syllable's end to act on
    } else {
        decision.verdict = deliver(decision, draw, decision_sample);
    }
}

Verdict Engine::deliver(Decision& decision, const Rule::Draw& draw,
                        std::int64_t decision_sample) noexcept {
    const auto index = static_cast<std::size_t>(decision.bird);
    RuleSet& bird = rules_of(index);
    const Actions& actions = bird.rules[decision.rule].rule.config().actions;
    const std::int64_t start = decision_sample + draw.delay_samples;
    const std::int64_t moment = decision_sample + lost_samples_;
    const bool only_ttl = decision.is_only_ttl = is_only_ttl(actions);

    // Limits come before the catch draw, so that catch trials are a fair sample of deliveries.
    if (!bird.rate_limiter.allows(moment) || !outputs_.can_start(index, draw.sound, start)) {
        return Verdict::kRateLimit;
    }
    if (only_ttl && outputs_.board_is_down()) return Verdict::kNoBoard;
    const bool ttl_left =
        draw.is_catch || outputs_.start(decision, actions, draw.sound, start, now_);
    if (only_ttl && !ttl_left) return Verdict::kNoBoard;
    decision.action_sample = start;
    if (draw.is_catch) return Verdict::kCatch;
    if (actions.pin || actions.pulse_channel || !draw.sound.empty()) {
        bird.rate_limiter.count(moment);
        decision.limited_sample = moment;
    }
    return ttl_left ? Verdict::kDelivered : Verdict::kDeliveredWithoutTtl;
}

/// A duration with a dropout inside would be too short, and the length of the gap is not yet known.
double Engine::unless_broken(double duration_s, std::int64_t end_sample) const noexcept {
    const bool is_broken = gap_sample_ && static_cast<double>(end_sample - *gap_sample_) <
                                              duration_s * format().rate_hz;
    return is_broken ? Decision::kNone : duration_s;
}

bool Engine::is_in_hours(const Decision& decision) noexcept {
    constexpr double kDayS = 86400;
    const double local_s = (static_cast<double>(decision.wall_ns) * 1e-9) + utc_offset_s_;
    return std::isnan(local_s) ||
           rules_of(decision.bird)
               .rate_limiter.is_open(local_s - (kDayS * std::floor(local_s / kDayS)));
}

void Engine::log(const Decision& decision) noexcept {
    if (log_.push(decision)) {
        birds_[decision.bird].rules.count_decision();
    } else {
        ++n_unlogged_;
    }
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
        bird.band.reset();
        bird.bout_finder.reset();
        if (bird.rules.has_offer()) bird.rules.withdraw();
        for (SourceSlot& source : bird.sources) source.reset();
        for (ActiveRule& active : set.rules) {
            end_wait(active, Decision::kNone, now_);
            active.rule.forget_targets();
            active.in_syllable = false;
            if (active.timer) active.timer->reset();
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
