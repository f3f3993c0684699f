#include "rig/engine/rule.hpp"

#include <algorithm>
#include <utility>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

/// The nth number of the SplitMix64 sequence (Steele, Lea and Flood 2014), scaled to [0, 1).
double nth_uniform(std::uint64_t seed, std::uint64_t n) noexcept {
    std::uint64_t bits = seed + ((n + 1) * 0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EB;
    return static_cast<double>((bits ^ (bits >> 31)) >> 11) * 0x1p-53;
}

}  // namespace

Rule::Rule(RuleConfig config, std::optional<int> onset_target)
    : config_(std::move(config)),
      criteria_{Criterion(config_.criteria[kPitchHz]), Criterion(config_.criteria[kDurationS]),
                Criterion(config_.criteria[kLevelDb])},
      latest_(config_.after.size()),
      n_renditions_(config_.n_earlier_renditions) {
    const Actions& actions = config_.actions;
    require(
        actions.min_delay_samples >= 0 && actions.min_delay_samples <= actions.max_delay_samples,
        "a delay must not be negative, nor its range reversed");
    require(config_.level_window_samples > 0, "the level's window must hold at least one sample");
    if (std::ranges::count(config_.after, onset_target.value_or(-1)) == 0) {
        ignored_target_ = onset_target;
    }
}

void Rule::hear(int target, std::int64_t sample) noexcept {
    if (target == config_.target) start_sample_.reset();  // one start times one rendition
    if (target == config_.duration_from) start_sample_ = sample;
    if (latest_.empty() || target == ignored_target_) return;
    std::shift_left(latest_.begin(), latest_.end(), 1);
    latest_.back() = {target, sample};
}

bool Rule::follows_sequence(std::int64_t sample) const noexcept {
    for (std::size_t i = latest_.size(); i-- > 0; sample = latest_[i].sample) {
        if (latest_[i].target != config_.after[i]) return false;
        if (sample - latest_[i].sample > config_.max_gap_samples) return false;
    }
    return true;
}

std::optional<std::int64_t> Rule::since_start(std::int64_t sample) const noexcept {
    if (!start_sample_ || sample - *start_sample_ > config_.max_gap_samples) return std::nullopt;
    return sample - *start_sample_;
}

void Rule::forget_targets() noexcept {
    std::ranges::fill(latest_, Heard{});
    start_sample_.reset();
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
    const auto below = [&](std::uint64_t which, std::int64_t n) {
        return static_cast<std::int64_t>(nth_uniform(config_.seed, first + which) *
                                         static_cast<double>(n));
    };
    const Actions& actions = config_.actions;
    const std::int64_t n_delays = actions.max_delay_samples - actions.min_delay_samples + 1;
    Draw draw{.is_catch = nth_uniform(config_.seed, first) < config_.catch_fraction,
              .delay_samples = actions.min_delay_samples + below(1, n_delays)};
    if (!actions.sounds.empty()) draw.sound = actions.sounds[below(2, std::ssize(actions.sounds))];
    return draw;
}

}  // namespace birdcore
