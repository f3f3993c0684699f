#include "rig/timing/sync_pulses.hpp"

#include <algorithm>

#include "dsp/require.hpp"
#include "rig/timing/draws.hpp"

namespace birdcore {

SyncPulses::SyncPulses(const Config& config, const StreamFormat& format)
    : config_(config), format_(format) {
    require(!config.pulse_channel || *config.pulse_channel < format.n_outputs,
            "the sync pulses use an output channel beyond the stream's ", format.n_outputs);
    require(0 < config.pulse_width_samples &&
                config.pulse_width_samples < config.min_interval_samples &&
                config.min_interval_samples <= config.max_interval_samples,
            "a sync pulse must be shorter than the interval between two");
    plan_next();
}

void SyncPulses::plan_next() noexcept {
    next_sample_ += nth_between(config_.seed, n_planned_++, config_.min_interval_samples,
                                config_.max_interval_samples);
}

void SyncPulses::render(const AudioBlock& block, TtlSink* board) noexcept {
    const std::int64_t end = block.first_sample + static_cast<std::int64_t>(block.n_frames);
    const auto draw_from = [&](std::int64_t start) {
        if (!config_.pulse_channel) return;
        for (std::int64_t sample = start; sample < std::min(high_until_, end); ++sample) {
            const auto frame = static_cast<std::size_t>(sample - block.first_sample);
            block.output[(frame * format_.n_outputs) + *config_.pulse_channel] =
                config_.pulse_height;
        }
    };
    draw_from(block.first_sample);
    for (; next_sample_ < end; plan_next()) {
        if (config_.pin && board != nullptr) board->trigger(*config_.pin);
        high_until_ = next_sample_ + config_.pulse_width_samples;
        draw_from(next_sample_);
        sent_.push(block.moment(next_sample_, format_.rate_hz));
    }
}

}  // namespace birdcore
