// The engine's second stage: from cues to decisions.
#include <algorithm>
#include <cmath>

#include "rig/engine/engine.hpp"
#include "rig/timing/draws.hpp"

namespace birdcore {
namespace {

bool uses_audio(const Actions& actions) noexcept {
    return actions.pulse_channel || !actions.sounds.empty() || actions.microphone;
}

}  // namespace

Decision Engine::begin_decision(std::size_t bird, std::int64_t sample) noexcept {
    return {.bird = static_cast<int>(bird),
            .target = -1,
            .rules_id = rules_of(bird).id,
            .source_id = -1,
            .moment = piece_.moment(sample, format().rate_hz),
            .period = birds_[bird].period,
            .score = std::nanf("")};
}

void Engine::on_target(const Cue& cue) noexcept {
    Decision decision = begin_decision(cue.bird, cue.sample);
    decision.target = cue.index;
    decision.source_id = cue.source_id;
    decision.score = static_cast<float>(cue.value);
    if (outputs_.is_heard(cue.bird, cue.sample)) {
        decision.verdict = Verdict::kFeedback;
    } else if (is_faint(decision)) {
        decision.verdict = Verdict::kFaint;
    }
    const bool is_sung = decision.verdict == Verdict::kNoRule;
    place_in_bout(decision);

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
    const std::int64_t sample = decision.moment.sample;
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

/// Only the bird's own song begins a bout, or keeps one going.
void Engine::place_in_bout(Decision& decision) noexcept {
    Bird& own = birds_[decision.bird];
    const std::int64_t sample = decision.moment.sample;
    const bool goes_on =
        own.last_sung_sample &&
        static_cast<double>(sample - *own.last_sung_sample) <= kBoutPauseS * format().rate_hz;
    if (decision.verdict == Verdict::kNoRule && decision.target != own.onset_target) {
        own.n_bouts += goes_on ? 0 : 1;
        own.last_sung_sample = sample;
    } else if (!goes_on) {
        return;
    }
    decision.bout = own.n_bouts;
}

void Engine::apply(ActiveRule& active, Decision decision) noexcept {
    const std::int64_t sample = decision.moment.sample;
    const bool is_gap_timed = active.rule.config().is_gap_timed;
    if (is_gap_timed) {
        decision.value[kDurationS] = gap_before(active, decision.bird);
    } else if (const auto n_samples = active.rule.since_start(sample)) {
        decision.value[kDurationS] =
            unless_broken(static_cast<double>(*n_samples) / format().rate_hz, sample);
    }
    measure(decision, true);
    const bool in_sequence = active.rule.follows_sequence(sample);
    const bool must_wait = in_sequence && active.in_syllable && !is_gap_timed;
    if (!in_sequence) {
        active.rule.set_day(decision.period.day);
        active.rule.judge(decision);
        decision.verdict = Verdict::kSequence;
    } else if (!must_wait) {
        decide(decision, sample);
    }
    measure(decision, false);  // what only the log needs does not hold up the TTL
    if (must_wait) {
        end_wait(active, Decision::kNone, sample);  // a syllable is judged once
        active.waiting = decision;
        return;
    }
    if (in_sequence) active.rule.learn(decision);
    log(decision);
}

void Engine::measure(Decision& decision, bool tested) noexcept {
    RuleSet& bird = rules_of(decision.bird);
    const Rule& rule = bird.rules[decision.rule].rule;
    const auto samples_ago = static_cast<std::size_t>(now_ - decision.moment.sample);
    if (rule.tests(kPitchHz) == tested) {
        decision.value[kPitchHz] = bird.meters.pitch_hz(decision.rule, samples_ago);
    }
    if (rule.tests(kLevelDb) == tested) {
        decision.value[kLevelDb] =
            bird.meters.level_db(rule.config().level_window_samples, samples_ago);
    }
}

/// A pause between motifs is no gap, and one that the rig's own sound began cannot be timed.
double Engine::gap_before(const ActiveRule& active, std::size_t bird) const noexcept {
    const double n_gap = active.gap_s * format().rate_hz;
    const bool is_timed = active.in_syllable &&
                          n_gap <= static_cast<double>(active.rule.config().max_gap_samples) &&
                          !outputs_.is_heard(bird, active.syllable_sample, std::llround(n_gap));
    return is_timed ? unless_broken(active.gap_s, active.syllable_sample) : Decision::kNone;
}

void Engine::on_syllable_edge(const Cue& cue) noexcept {
    ActiveRule& active = rules_of(cue.bird).rules[cue.index];
    active.in_syllable = cue.kind == Cue::kSyllableBegins;
    if (active.in_syllable) {
        active.gap_s = cue.value;
        active.syllable_sample = cue.sample;
        return;
    }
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

/// Outside its hours and blocks, or past its quota, the clock ticks on and leaves no row.
void Engine::on_clock(const Cue& cue) noexcept {
    ActiveRule& active = rules_of(cue.bird).rules[cue.index];
    Decision decision = begin_decision(cue.bird, cue.sample);
    decision.rule = cue.index;
    active.rule.set_day(decision.period.day);
    if (standing(cue.bird, active.rule, decision.period) == Verdict::kDelivered &&
        active.rule.has_quota()) {
        decide(decision, cue.sample);
        log(decision);
    }
    active.next_sample = cue.sample + active.rule.next_interval_samples();
}

Verdict Engine::standing(std::size_t bird, const Rule& rule,
                         const Schedule::Period& period) const noexcept {
    if (!period.is_in_hours) return Verdict::kHours;
    if (!rule.is_in_block(period.block)) return Verdict::kBlock;
    return birds_[bird].is_paused ? Verdict::kPaused : Verdict::kDelivered;
}

void Engine::decide(Decision& decision, std::int64_t decision_sample,
                    std::optional<Earned> earned) noexcept {
    RuleSet& set = rules_of(decision.bird);
    ActiveRule& active = set.rules[decision.rule];
    const RuleConfig& config = active.rule.config();
    Rule::Draw draw = active.rule.draw();
    if (config.is_catch_by_bout && decision.bout > 0) {  // one draw for all the bird's rules
        draw.is_catch = nth_uniform(set.bout_seed, decision.bout) < config.catch_fraction;
    }
    if (earned) {
        draw.delay_samples += earned->start - decision_sample;
        draw.which_sound = earned->which_sound;
    }
    active.rule.set_day(decision.period.day);
    decision.verdict = active.rule.judge(decision);
    if (const Verdict why = standing(decision.bird, active.rule, decision.period);
        why != Verdict::kDelivered) {
        decision.verdict = why;
    } else if (decision.verdict != Verdict::kDelivered) {
        return;
    } else if (active.timer && std::isnan(decision.value[kDurationS])) {
        decision.verdict = Verdict::kDuration;  // there was no syllable or gap to act on
    } else {
        decision.verdict = deliver(decision, draw, decision_sample);
    }
    if (decision.verdict != Verdict::kDelivered &&
        decision.verdict != Verdict::kDeliveredWithoutTtl)
        return;
    active.rule.count_delivery();
    if (!earned)
        pass_to_yoked(config.key, decision_sample, {decision.action_sample, draw.which_sound});
}

Verdict Engine::deliver(Decision& decision, const Rule::Draw& draw,
                        std::int64_t decision_sample) noexcept {
    const auto index = static_cast<std::size_t>(decision.bird);
    RuleSet& bird = rules_of(index);
    const Rule& rule = bird.rules[decision.rule].rule;
    const Actions& actions = rule.config().actions;
    const auto which =
        static_cast<std::size_t>(draw.which_sound * static_cast<double>(actions.sounds.size()));
    const auto sound = actions.sounds.empty() ? std::span<const float>() : actions.sounds[which];
    const auto n_pulses = static_cast<std::size_t>(actions.n_pulses);
    const std::int64_t start = decision_sample + draw.delay_samples;
    const std::int64_t moment = decision_sample + piece_.lost_samples;
    const bool only_ttl = decision.is_only_ttl = actions.pin && !uses_audio(actions);

    // Limits come before the catch draw, so that catch trials are a fair sample of deliveries.
    if (!rule.has_quota()) return Verdict::kQuota;
    if (!bird.rate_limiter.allows(moment) || !outputs_.can_start(index, actions, sound, start)) {
        return Verdict::kRateLimit;
    }
    if (!bird.rate_limiter.allows_pulses(moment, n_pulses)) return Verdict::kPulseLimit;
    if (only_ttl && outputs_.board_is_down()) return Verdict::kNoBoard;
    const bool is_silent = draw.is_catch || decision.period.is_probe;
    const bool ttl_left = is_silent || outputs_.start(decision, actions, sound, start, now_);
    if (only_ttl && !ttl_left) return Verdict::kNoBoard;
    decision.action_sample = start;
    if (is_silent) return decision.period.is_probe ? Verdict::kProbe : Verdict::kCatch;
    if (!sound.empty()) decision.sound = static_cast<int>(which);
    if (actions.pin || uses_audio(actions)) {
        bird.rate_limiter.count(moment);
        bird.rate_limiter.count_pulses(moment, n_pulses);
        decision.limited_sample = moment;
    }
    return ttl_left ? Verdict::kDelivered : Verdict::kDeliveredWithoutTtl;
}

void Engine::pass_to_yoked(std::uint64_t key, std::int64_t sample, Earned earned) noexcept {
    for (std::size_t bird = 0; bird < birds_.size(); ++bird) {
        const std::vector<ActiveRule>& rules = rules_of(bird).rules;
        for (std::size_t i = 0; i < rules.size(); ++i) {
            if (std::ranges::count(rules[i].rule.config().yoked_to, key) == 0) continue;
            Decision decision = begin_decision(bird, sample);
            decision.rule = static_cast<int>(i);
            decide(decision, sample, earned);
            log(decision);
        }
    }
}

/// A duration with a dropout inside would be too short, and the length of the gap is not yet known.
double Engine::unless_broken(double duration_s, std::int64_t end_sample) const noexcept {
    const bool is_broken = gap_sample_ && static_cast<double>(end_sample - *gap_sample_) <
                                              duration_s * format().rate_hz;
    return is_broken ? Decision::kNone : duration_s;
}

void Engine::log(const Decision& decision) noexcept {
    if (log_.push(decision)) {
        birds_[decision.bird].rules.count_decision();
    } else {
        ++n_unlogged_;
    }
}

}  // namespace birdcore
