#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "rig/engine_config.hpp"
#include "rig/ttl_sink.hpp"

namespace birdcore {

/// Everything that is due to leave the rig: TTLs, pulses and sounds, each at its own sample.
class Outputs {
public:
    /// `board` may be null: TTLs then go nowhere, as in a replay.
    Outputs(const EngineConfig& config, std::shared_ptr<TtlSink> board);

    /// Whether the bird's microphone may be picking up one of the rig's sounds at `sample`.
    [[nodiscard]] bool is_heard(std::size_t bird, std::int64_t sample) const noexcept;
    /// Whether there is room for a delivery, and its sound would not lie on top of another.
    [[nodiscard]] bool can_start(std::size_t bird, std::span<const float> sound,
                                 std::int64_t start) const noexcept;
    [[nodiscard]] bool board_is_down() const noexcept { return board_ && !board_->connected(); }

    /// Schedules a delivery; `actions` and `sound` must outlive it. A TTL that is due by `now`
    /// leaves at once. Returns false if the board refused that.
    bool start(std::size_t bird, const Actions& actions, std::span<const float> sound,
               std::int64_t start, std::int64_t now) noexcept;
    /// Writes what is due in these frames, and sends the TTLs that are due by their end.
    void render(float* output, std::int64_t first_sample, std::size_t n_frames) noexcept;
    /// Drops deliveries that have not begun by `now`: after a gap they would be stale.
    void cancel_waiting(std::int64_t now) noexcept;
    void reset(std::int64_t now) noexcept;

    /// Delayed deliveries that were logged and then could not be made. Any thread may ask.
    [[nodiscard]] std::int64_t n_cancelled() const noexcept { return n_cancelled_; }

private:
    struct Cage {
        std::size_t channel, speaker_channel;
        std::int64_t guard_samples;
    };
    struct Delivery {
        std::size_t bird;
        const Actions* actions;
        std::span<const float> sound;
        std::int64_t start;
        bool ttl_waits;
    };
    void draw(const Delivery& delivery, float* output, std::int64_t first,
              std::int64_t end) const noexcept;

    std::size_t n_outputs_;
    std::shared_ptr<TtlSink> board_;
    std::vector<Cage> cages_;
    std::int64_t longest_guard_ = 0;
    std::vector<Delivery> deliveries_;  // never grows past the capacity reserved at construction
    std::atomic<std::int64_t> n_cancelled_{0};
};

}  // namespace birdcore
