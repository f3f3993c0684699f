#include "rig/engine/outputs.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

// The board ignores a trigger during a train, which USB and its own clock may have made late.
constexpr double kTrainMarginS = 0.02, kBoardClockError = 0.01;

std::int64_t nth_pulse(const Actions& actions, std::int64_t n) noexcept {
    return std::llround(static_cast<double>(n) * actions.pulse_period_samples);
}

bool share_a_line(const Actions& one, const Actions& other) noexcept {
    return (one.pin && one.pin == other.pin) ||
           (one.pulse_channel && one.pulse_channel == other.pulse_channel);
}

}  // namespace

Outputs::Outputs(const EngineConfig& config, std::shared_ptr<TtlSink> board)
    : n_outputs_(config.format.n_outputs),
      board_(std::move(board)),
      n_remembered_(std::llround(kLoudnessS * config.format.rate_hz)),
      n_train_margin_(std::llround(kTrainMarginS * config.format.rate_hz)) {
    constexpr std::size_t kDeliveriesPerRule = 256;  // 25 a second through the longest delay
    constexpr std::size_t kSpareRules = 8;           // for those that are added while it runs
    std::size_t n_rules = kSpareRules;
    for (const BirdConfig& bird : config.birds) {
        check_channels(bird);
        cages_.push_back({bird.channel, bird.speaker_channel});
        set_guard(cages_.size() - 1, bird.limits.guard_samples);
        n_rules += bird.rules.size();
    }
    deliveries_.reserve(kDeliveriesPerRule * n_rules);
}

void Outputs::check_channels(const BirdConfig& bird) const {
    for (const RuleConfig& rule : bird.rules) {
        const Actions& actions = rule.actions;
        const bool uses_speaker = !actions.sounds.empty() || actions.microphone;
        require((!uses_speaker || bird.speaker_channel < n_outputs_) &&
                    (!actions.pulse_channel || *actions.pulse_channel < n_outputs_),
                "a rule uses an output channel beyond the stream's ", n_outputs_);
    }
}

void Outputs::set_guard(std::size_t bird, std::int64_t guard_samples) noexcept {
    cages_[bird].guard_samples = guard_samples;
    longest_guard_ = std::max(longest_guard_, guard_samples);
}

bool Outputs::is_idle(std::size_t bird) const noexcept {
    return std::ranges::find(deliveries_, bird, &Delivery::bird) == deliveries_.end();
}

bool Outputs::is_heard(std::size_t bird, std::int64_t sample,
                       std::int64_t n_before) const noexcept {
    const Cage& own = cages_[bird];
    return std::ranges::any_of(deliveries_, [&](const Delivery& delivery) {
        const Cage& other = cages_[delivery.bird];
        const bool same_cage =
            other.channel == own.channel || other.speaker_channel == own.speaker_channel;
        return same_cage && delivery.n_sounding > 0 && sample > delivery.start &&
               sample - n_before <= delivery.start + delivery.n_sounding + own.guard_samples;
    });
}

Outputs::Delivery Outputs::plan(std::size_t bird, const Actions& actions,
                                std::span<const float> sound, std::int64_t start) const noexcept {
    Delivery delivery{.bird = bird, .actions = &actions, .sound = sound, .start = start};
    delivery.n_sounding =
        actions.microphone ? actions.microphone->duration_samples : std::ssize(sound);
    delivery.n_pulsing = actions.pulse_width_samples;
    if (actions.n_pulses > 0) {
        const auto n_spanned = static_cast<double>(nth_pulse(actions, actions.n_pulses - 1));
        delivery.n_pulsing += std::llround((1 + kBoardClockError) * n_spanned) + n_train_margin_;
    }
    return delivery;
}

bool Outputs::can_start(std::size_t bird, const Actions& actions, std::span<const float> sound,
                        std::int64_t start) const noexcept {
    if (deliveries_.size() == deliveries_.capacity()) return false;
    const Delivery own = plan(bird, actions, sound, start);
    return std::ranges::none_of(deliveries_, [&](const Delivery& other) {
        const auto overlaps = [&](std::int64_t n_own, std::int64_t n_other) {
            return n_own > 0 && n_other > 0 && other.start < start + n_own &&
                   start < other.start + n_other;
        };
        const bool has_train = actions.n_pulses > 0 || other.actions->n_pulses > 0;
        return (cages_[other.bird].speaker_channel == cages_[bird].speaker_channel &&
                overlaps(own.n_sounding, other.n_sounding)) ||
               (has_train && share_a_line(actions, *other.actions) &&
                overlaps(own.n_pulsing, other.n_pulsing));
    });
}

void Outputs::mark_playback(const Actions& actions, std::int64_t first_sample,
                            std::span<bool> is_on) const noexcept {
    const auto at = [&](std::int64_t sample) {
        return is_on.begin() +
               std::clamp<std::int64_t>(sample - first_sample, 0, std::ssize(is_on));
    };
    for (const Delivery& one : deliveries_) {
        if (one.actions == &actions) std::fill(at(one.start), at(one.start + one.n_sounding), true);
    }
}

bool Outputs::start(Decision& decision, const Actions& actions, std::span<const float> sound,
                    std::int64_t start, std::int64_t now) noexcept {
    const bool has_ttl = actions.pin && board_;
    const bool is_due = start <= now;
    if (has_ttl && is_due) decision.ttl = board_->trigger(*actions.pin);
    const bool refused = has_ttl && !(is_due ? decision.ttl.has_value() : board_->connected());
    deliveries_.push_back(plan(static_cast<std::size_t>(decision.bird), actions, sound, start));
    deliveries_.back().rendition_sample = decision.moment.sample;
    deliveries_.back().ttl_waits = has_ttl && !is_due && !refused;
    return !refused;
}

void Outputs::draw(const Delivery& delivery, float* output, std::int64_t first,
                   std::int64_t end) const noexcept {
    const auto fill = [&](std::size_t channel, std::int64_t start, std::int64_t length,
                          auto value_at) {
        const std::int64_t stop = std::min(end, start + length);
        for (std::int64_t sample = std::max(first, start); sample < stop; ++sample) {
            output[(static_cast<std::size_t>(sample - first) * n_outputs_) + channel] =
                value_at(static_cast<std::size_t>(sample - start));
        }
    };
    const Actions& actions = *delivery.actions;
    fill(cages_[delivery.bird].speaker_channel, delivery.start, std::ssize(delivery.sound),
         [&](std::size_t i) { return delivery.sound[i]; });
    if (!actions.pulse_channel) return;
    // Pulses that ended before these frames are passed over.
    const auto n_past = static_cast<double>(first - delivery.start);
    std::int64_t n = actions.n_pulses > 0 && n_past > 0
                         ? static_cast<std::int64_t>(n_past / actions.pulse_period_samples)
                         : 0;
    for (; n < std::max<std::int64_t>(actions.n_pulses, 1); ++n) {
        const std::int64_t start = delivery.start + nth_pulse(actions, n);
        if (start >= end) break;
        fill(*actions.pulse_channel, start, actions.pulse_width_samples,
             [&](std::size_t) { return actions.pulse_height; });
    }
}

void Outputs::render(float* output, std::int64_t first_sample, std::size_t n_frames) noexcept {
    const std::int64_t end = first_sample + static_cast<std::int64_t>(n_frames);
    for (Delivery& delivery : deliveries_) {
        if (delivery.start > end) continue;
        const std::optional<int>& pin = delivery.actions->pin;
        if (std::exchange(delivery.ttl_waits, false) && pin) {
            pending_ttls_.push({delivery.bird, delivery.rendition_sample, board_->trigger(*pin)});
        }
        draw(delivery, output, first_sample, end);
    }
    std::erase_if(deliveries_, [&](const Delivery& delivery) {
        const std::int64_t n_after = longest_guard_ + (delivery.n_sounding > 0 ? n_remembered_ : 0);
        return delivery.start + std::max(delivery.n_pulsing, delivery.n_sounding + n_after) < end;
    });
}

void Outputs::cancel_waiting(std::int64_t now) noexcept {
    const auto waits = [&](const Delivery& delivery) { return delivery.start > now; };
    for (const Delivery& delivery : deliveries_) {
        if (waits(delivery)) pending_ttls_.push({delivery.bird, delivery.rendition_sample});
    }
    std::erase_if(deliveries_, waits);
}

void Outputs::reset(std::int64_t now) noexcept {
    cancel_waiting(now);
    deliveries_.clear();
}

bool Outputs::ttl_was_dropped(const Decision& decision) const noexcept {
    return decision.ttl && board_->was_dropped(*decision.ttl);
}

bool Outputs::pop_undelivered(Delayed& delayed) noexcept {
    while (pending_ttls_.pop(delayed)) {
        if (!delayed.ttl || board_->was_dropped(*delayed.ttl)) return true;
    }
    return false;
}

}  // namespace birdcore
