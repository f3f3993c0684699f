#include "rig/engine/rule.hpp"

#include <algorithm>
#include <utility>

#include "dsp/require.hpp"
#include "rig/timing/draws.hpp"

namespace birdcore {

Rule::Rule(RuleConfig config)
    : config_(std::move(config)),
      criteria_{Criterion(config_.criteria[kPitchHz]), Criterion(config_.criteria[kDurationS]),
                Criterion(config_.criteria[kLevelDb])},
      pattern_(config_.pattern, config_.max_gap_samples),
      n_renditions_(config_.n_earlier_renditions),
      day_(config_.earlier_delivered.first),
      n_delivered_today_(config_.earlier_delivered.second) {
    const Actions& actions = config_.actions;
    require(
        actions.min_delay_samples >= 0 && actions.min_delay_samples <= actions.max_delay_samples,
        "a delay must not be negative, nor its range reversed");
    require(config_.level_window_samples > 0, "the level's window must hold at least one sample");
    require(config_.min_every_samples <= config_.max_every_samples &&
                (config_.min_every_samples >= static_cast<std::int64_t>(kMaxPiece) ||
                 config_.max_every_samples == 0),
            "every_s must be at least ", kMaxPiece, " samples, and its range not reversed");
}

void Rule::hear(int target, std::int64_t sample) noexcept {
    if (target == config_.target) start_sample_.reset();  // one start times one rendition
    if (target == config_.duration_from) start_sample_ = sample;
    pattern_.hear(target, sample);
}

std::optional<std::int64_t> Rule::since_start(std::int64_t sample) const noexcept {
    if (!start_sample_ || sample - *start_sample_ > config_.max_gap_samples) return std::nullopt;
    return sample - *start_sample_;
}

void Rule::forget_targets() noexcept {
    pattern_.forget();
    start_sample_.reset();
}

bool Rule::is_in_block(int block) const noexcept {
    return config_.blocks.empty() || std::ranges::count(config_.blocks, block) > 0;
}

void Rule::set_day(std::int64_t day) noexcept {
    if (std::exchange(day_, day) != day) n_delivered_today_ = 0;
    for (Criterion& criterion : criteria_) criterion.set_day(day);
}

std::int64_t Rule::next_interval_samples() const noexcept {
    return nth_between(~config_.seed, n_renditions_, config_.min_every_samples,
                       config_.max_every_samples);
}

Verdict Rule::judge(Decision& decision) const noexcept {
    constexpr std::array kFailures{Verdict::kPitch, Verdict::kDuration, Verdict::kLevel};
    Verdict verdict = Verdict::kDelivered;
    for (std::size_t measure = kMeasures; measure-- > 0;) {
        const Criterion& criterion = criteria_[measure];
        decision.above[measure] = criterion.above();
        decision.below[measure] = criterion.below();
        const Criterion::Answer answer = criterion.judge(decision.value[measure]);
        if (answer == Criterion::Answer::kWarmingUp) {
            verdict = Verdict::kWarmUp;
        } else if (answer == Criterion::Answer::kUnmeasured && measure == kPitchHz) {
            verdict = Verdict::kUnvoiced;
        } else if (answer != Criterion::Answer::kMet) {
            verdict = kFailures[measure];
        }
    }
    return verdict;
}

void Rule::learn(const Decision& decision) noexcept {
    for (std::size_t measure = 0; measure < kMeasures; ++measure) {
        criteria_[measure].learn(decision.value[measure]);
    }
}

Rule::Draw Rule::draw() noexcept {
    const std::uint64_t first = 3 * n_renditions_++;
    const Actions& actions = config_.actions;
    return {.is_catch = nth_uniform(config_.seed, first) < config_.catch_fraction,
            .delay_samples = nth_between(config_.seed, first + 1, actions.min_delay_samples,
                                         actions.max_delay_samples),
            .which_sound = nth_uniform(config_.seed, first + 2)};
}

}  // namespace birdcore
