#include "rig/engine/trigger_source.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace birdcore {
namespace {

constexpr double kQuietS = 0.15;   // longer than two detectors differ on a target, or one debounces
constexpr double kPatienceS = 30;  // a source that never falls quiet must still be replaceable

}  // namespace

SourceSlot::SourceSlot(NamedSource first, double rate_hz)
    : active_{std::move(first)},
      id_in_use_(active_.named.id),
      quiet_samples_(std::llround(kQuietS * rate_hz)),
      patience_samples_(std::llround(kPatienceS * rate_hz)) {}

void SourceSlot::run(Slot& slot, std::span<const float> block, std::int64_t first_sample,
                     Callback<const Detection&> on_detection) noexcept {
    slot.named.source->process(block, [&](const Detection& own) {
        const auto index = static_cast<std::size_t>(own.target);
        if (index >= slot.named.targets.size() || slot.named.targets[index] < 0) return;
        const std::int64_t sample = first_sample + (own.sample - slot.n_consumed);
        last_trigger_ = std::max(last_trigger_, sample);
        on_detection({slot.named.targets[index], sample, own.score, slot.named.id});
    });
    slot.n_consumed += std::ssize(block);
}

void SourceSlot::process(std::span<const float> block, std::int64_t first_sample,
                         Callback<const Detection&> on_detection) noexcept {
    run(active_, block, first_sample, on_detection);
    if (!swapping_.load(std::memory_order_acquire)) return;
    run(spare_, block, first_sample, {});

    const std::int64_t warm_for = spare_.n_consumed - spare_.named.warm_up_samples;
    const bool quiet = first_sample + std::ssize(block) - last_trigger_ >= quiet_samples_;
    if (warm_for >= (quiet ? quiet_samples_ : patience_samples_)) hand_over();
}

void SourceSlot::hand_over() noexcept {
    std::swap(active_, spare_);
    id_in_use_ = active_.named.id;
    swapping_.store(false, std::memory_order_release);
}

void SourceSlot::reset() noexcept {
    if (swapping_.load(std::memory_order_acquire)) hand_over();  // both would start cold
    active_.named.source->reset();
    active_.n_consumed = 0;
}

bool SourceSlot::offer(NamedSource&& next) {
    if (swapping_.load(std::memory_order_acquire)) return false;
    spare_ = {std::move(next)};
    swapping_.store(true, std::memory_order_release);
    return true;
}

}  // namespace birdcore
