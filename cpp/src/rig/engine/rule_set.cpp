#include "rig/engine/rule_set.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace birdcore {

RuleSet::RuleSet(const BirdConfig& config, double rate_hz)
    : id(config.rules_id),
      meters(config, rate_hz),
      rate_limiter(config.limits, rate_hz),
      schedule(config.blocks, config.limits.hours_s, config.seed),
      bout_seed(~config.seed),
      guard_samples(config.limits.guard_samples),
      faint(config.faint) {
    constexpr double kRoomS = 0.1;  // for a syllable timer to find the level of the room
    for (const RuleConfig& rule : config.rules) {
        rules.push_back({Rule(rule)});
        if (rule.syllable) rules.back().timer.emplace(*rule.syllable, rate_hz);
        if (const auto& microphone = rule.actions.microphone) {
            rules.back().playback.emplace(*microphone, guard_samples, rate_hz);
        }
        const double needed_s = std::max(2 * rule.pitch.window_s, rule.syllable ? kRoomS : 0);
        warm_up_samples =
            std::max({warm_up_samples, static_cast<std::int64_t>(rule.level_window_samples),
                      static_cast<std::int64_t>(std::ceil(needed_s * rate_hz))});
    }
}

RuleSlot::RuleSlot(const BirdConfig& first, double rate_hz)
    : active_(std::make_unique<RuleSet>(first, rate_hz)), id_in_use_(first.rules_id) {}

void RuleSlot::warm_up(const float* frames, std::size_t n_frames, std::size_t n_channels,
                       std::int64_t quiet_samples) noexcept {
    if (n_decisions_ != n_decisions_of_spare_) return withdraw();
    const std::span<const float> piece = spare_->meters.take(frames, n_frames, n_channels);
    spare_->n_heard += std::ssize(piece);
    for (ActiveRule& active : spare_->rules) {
        if (!active.timer) continue;
        active.timer->process(
            piece, [&](const SyllableTimer::Edge& edge) { active.in_syllable = edge.begins; });
    }
    const bool is_judging = std::ranges::any_of(
        active_->rules, [](const ActiveRule& active) { return active.waiting.has_value(); });
    if (is_judging || quiet_samples < pause_samples_ || spare_->n_heard < spare_->warm_up_samples) {
        return;
    }
    std::swap(active_, spare_);
    id_in_use_ = active_->id;
    withdraw();
}

bool RuleSlot::offer(std::unique_ptr<RuleSet> next, std::int64_t n_decisions,
                     std::int64_t pause_samples) {
    if (has_offer()) return false;
    spare_ = std::move(next);
    n_decisions_of_spare_ = n_decisions;
    pause_samples_ = pause_samples;
    on_offer_.store(true, std::memory_order_release);
    return true;
}

}  // namespace birdcore
