#pragma once

#include <cstdint>
#include <optional>

#include "rig/board/ttl_sink.hpp"
#include "rig/stream/audio_processor.hpp"
#include "rig/stream/spsc_queue.hpp"

namespace birdcore {

/// Pulses at irregular intervals, whose pattern another recorder can be matched to at any point.
class SyncPulses {
public:
    struct Config {
        std::optional<int> pin;
        std::optional<std::size_t> pulse_channel;
        std::int64_t pulse_width_samples = 1;
        std::int64_t min_interval_samples = 2, max_interval_samples = 2;
        float pulse_height = 1;
        std::uint64_t seed = 0;
    };

    SyncPulses(const Config& config, const StreamFormat& format);

    /// Writes what is due in the block, and sends its TTLs. `board` may be null.
    void render(const AudioBlock& block, TtlSink* board) noexcept;
    /// From one other thread: when a pulse began.
    bool pop(Moment& moment) noexcept { return sent_.pop(moment); }

private:
    void plan_next() noexcept;

    SpscQueue<Moment> sent_{4096};
    Config config_;
    StreamFormat format_;
    std::uint64_t n_planned_ = 0;
    std::int64_t next_sample_ = 0, high_until_ = 0;
};

}  // namespace birdcore
