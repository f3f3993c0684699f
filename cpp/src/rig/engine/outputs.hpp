#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "rig/board/ttl_sink.hpp"
#include "rig/engine/decision.hpp"
#include "rig/engine/engine_config.hpp"
#include "rig/stream/spsc_queue.hpp"

namespace birdcore {

/// Everything that is due to leave the rig: TTLs, pulses and sounds, each at its own sample.
class Outputs {
public:
    /// A delayed delivery, which is logged before it is made.
    struct Delayed {
        std::size_t bird;
        std::int64_t sample;           ///< of its rendition
        std::optional<TtlTicket> ttl;  ///< empty if it was dropped before it reached the board
    };

    /// `board` may be null: TTLs then go nowhere, as in a replay.
    Outputs(const EngineConfig& config, std::shared_ptr<TtlSink> board);

    /// Throws if a rule names an output that the stream lacks.
    void check_channels(const BirdConfig& bird) const;
    void set_guard(std::size_t bird, std::int64_t guard_samples) noexcept;
    /// Whether none of the bird's feedback is due, sounding or echoing.
    [[nodiscard]] bool is_idle(std::size_t bird) const noexcept;

    /// Whether the bird's microphone may be picking up one of the rig's sounds at `sample`, or may
    /// have in the `n_before` samples before it. Sounds are remembered for kLoudnessS.
    [[nodiscard]] bool is_heard(std::size_t bird, std::int64_t sample,
                                std::int64_t n_before = 0) const noexcept;
    /// Whether there is room for a delivery, and neither its sound nor its train would lie on
    /// another.
    [[nodiscard]] bool can_start(std::size_t bird, const Actions& actions,
                                 std::span<const float> sound, std::int64_t start) const noexcept;
    /// Marks the samples, from `first_sample` on, in which these actions play the microphone.
    void mark_playback(const Actions& actions, std::int64_t first_sample,
                       std::span<bool> is_on) const noexcept;
    [[nodiscard]] TtlSink* board() const noexcept { return board_.get(); }
    [[nodiscard]] bool board_is_down() const noexcept { return board_ && !board_->connected(); }

    /// Schedules a delivery; `actions` and `sound` must outlive it. A TTL that is due by `now`
    /// leaves at once, and the rendition gets its ticket. Returns false if the board refused that.
    bool start(Decision& decision, const Actions& actions, std::span<const float> sound,
               std::int64_t start, std::int64_t now) noexcept;
    /// Writes what is due in these frames, and sends the TTLs that are due by their end.
    void render(float* output, std::int64_t first_sample, std::size_t n_frames) noexcept;
    /// Drops deliveries that have not begun by `now`: after a gap they would be stale.
    void cancel_waiting(std::int64_t now) noexcept;
    void reset(std::int64_t now) noexcept;

    // From other threads, each of which may wait a moment for the board:
    [[nodiscard]] bool ttl_was_dropped(const Decision& decision) const noexcept;
    /// The next delayed delivery that could not be made. One thread only.
    bool pop_undelivered(Delayed& delayed) noexcept;

private:
    struct Cage {
        std::size_t channel, speaker_channel;
        std::int64_t guard_samples;
    };
    struct Delivery {
        std::size_t bird;
        const Actions* actions;
        std::span<const float> sound;
        std::int64_t rendition_sample, start;
        std::int64_t n_sounding, n_pulsing;  // how long it takes up the speaker, and its outputs
        bool ttl_waits = false;
    };
    [[nodiscard]] Delivery plan(std::size_t bird, const Actions& actions,
                                std::span<const float> sound, std::int64_t start) const noexcept;
    void draw(const Delivery& delivery, float* output, std::int64_t first,
              std::int64_t end) const noexcept;

    std::size_t n_outputs_;
    std::shared_ptr<TtlSink> board_;
    std::vector<Cage> cages_;
    std::int64_t longest_guard_ = 0, n_remembered_, n_train_margin_;
    std::vector<Delivery> deliveries_;  // never grows past the capacity reserved at construction
    SpscQueue<Delayed> pending_ttls_{4096};
};

}  // namespace birdcore
