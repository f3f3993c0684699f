#include "rig/engine/outputs.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "dsp/require.hpp"

namespace birdcore {

Outputs::Outputs(const EngineConfig& config, std::shared_ptr<TtlSink> board)
    : n_outputs_(config.format.n_outputs),
      board_(std::move(board)),
      n_remembered_(std::llround(kLoudnessS * config.format.rate_hz)) {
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
        require((actions.sounds.empty() || bird.speaker_channel < n_outputs_) &&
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
        return same_cage && !delivery.sound.empty() && sample > delivery.start &&
               sample - n_before <= delivery.start + std::ssize(delivery.sound) + own.guard_samples;
    });
}

bool Outputs::can_start(std::size_t bird, std::span<const float> sound,
                        std::int64_t start) const noexcept {
    if (deliveries_.size() == deliveries_.capacity()) return false;
    return sound.empty() || std::ranges::none_of(deliveries_, [&](const Delivery& other) {
               return cages_[other.bird].speaker_channel == cages_[bird].speaker_channel &&
                      !other.sound.empty() && other.start < start + std::ssize(sound) &&
                      start < other.start + std::ssize(other.sound);
           });
}

bool Outputs::start(Decision& decision, const Actions& actions, std::span<const float> sound,
                    std::int64_t start, std::int64_t now) noexcept {
    const bool has_ttl = actions.pin && board_;
    const bool is_due = start <= now;
    if (has_ttl && is_due) decision.ttl = board_->trigger(*actions.pin);
    const bool refused = has_ttl && !(is_due ? decision.ttl.has_value() : board_->connected());
    deliveries_.push_back({static_cast<std::size_t>(decision.bird), &actions, sound,
                           decision.sample, start, has_ttl && !is_due && !refused});
    return !refused;
}

void Outputs::draw(const Delivery& delivery, float* output, std::int64_t first,
                   std::int64_t end) const noexcept {
    const auto fill = [&](std::size_t channel, std::int64_t length, auto value_at) {
        const std::int64_t stop = std::min(end, delivery.start + length);
        for (std::int64_t sample = std::max(first, delivery.start); sample < stop; ++sample) {
            output[(static_cast<std::size_t>(sample - first) * n_outputs_) + channel] =
                value_at(static_cast<std::size_t>(sample - delivery.start));
        }
    };
    const Actions& actions = *delivery.actions;
    fill(cages_[delivery.bird].speaker_channel, std::ssize(delivery.sound),
         [&](std::size_t i) { return delivery.sound[i]; });
    if (actions.pulse_channel) {
        fill(*actions.pulse_channel, actions.pulse_width_samples,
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
        const std::int64_t n_after = longest_guard_ + (delivery.sound.empty() ? 0 : n_remembered_);
        const std::int64_t length = std::max<std::int64_t>(delivery.actions->pulse_width_samples,
                                                           std::ssize(delivery.sound) + n_after);
        return delivery.start + length < end;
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
