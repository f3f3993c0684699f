// Carries triggers from the audio thread to an Arduino's serial port.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <thread>
#include <vector>

#include "rig/board/ttl_sink.hpp"
#include "rig/stream/spsc_queue.hpp"

namespace birdcore {

enum class BoardSketch : std::uint8_t {
    birdcore,  ///< firmware/: one byte is a trigger, and the board times the pulse
    gardner,   ///< the Gardner lab's: we write the pin high, and later low
};

/// Waking a thread takes a system call, so the writer's thread polls a queue instead.
/// One thread calls trigger(); one other thread at a time calls attach() and detach().
class SerialWriter final : public TtlSink {
public:
    static constexpr int kFirstPin = 2;
    static constexpr int kLastPin = 13;

    struct Config {
        std::map<int, double> widths_s;  ///< Pulse width for each pin in use.
        double max_age_s = 0.01;         ///< A trigger that has waited longer is dropped.
    };

    struct Counts {
        std::int64_t n_sent;
        std::int64_t n_dropped;  ///< No board, too old, or lost in a failed write.
        double last_delay_s;     ///< From trigger() until the operating system had the bytes.
        double max_delay_s;
    };

    explicit SerialWriter(const Config& config);
    ~SerialWriter() override { detach(); }
    SerialWriter(const SerialWriter&) = delete;
    SerialWriter& operator=(const SerialWriter&) = delete;

    /// Asks for a pulse now, with no lock, allocation or system call. Empty if it cannot be sent.
    std::optional<TtlTicket> trigger(int pin) noexcept override;
    /// The board lowers a held pin after a second, so the writer raises it again and again.
    void hold(std::uint16_t pins) noexcept override {
        held_pins_.store(pins, std::memory_order_relaxed);
        is_hold_renewed_.store(true, std::memory_order_relaxed);
    }
    /// From any other thread. A trigger that is still waiting counts once it is too old to be sent.
    bool was_dropped(const TtlTicket& ticket) const noexcept override;

    /// Starts writing to a board that has been set up. `handle` is as for SerialPort, and must stay
    /// open until detach(). Triggers posted before now are never sent.
    void attach(std::intptr_t handle, BoardSketch sketch);
    /// Sends what is waiting, lets the pulses that we time run their course, and stops.
    void detach() noexcept;
    /// Turns false by itself when the port fails or stalls.
    bool connected() const noexcept override { return connected_; }

    /// Asks the board to identify itself, as soon as that would delay no trigger.
    void ping() noexcept { ping_wanted_ = true; }
    Counts counts() const noexcept;

private:
    using Clock = std::chrono::steady_clock;
    struct Detection {
        int pin;
        TtlTicket ticket;
    };
    class Link;

    void serve(std::intptr_t handle, BoardSketch sketch) noexcept;
    bool send_waiting(Link& link) noexcept;
    void drop_waiting() noexcept;
    void settle(const Detection& trigger, bool was_sent) noexcept;

    std::array<Clock::duration, kLastPin + 1> widths_{};  // zero for a pin not in use
    Clock::duration max_age_{};
    SpscQueue<Detection> queue_;
    std::int64_t n_posted_ = 0;                       // tickets count from 1
    std::atomic<std::int64_t> n_settled_{0};          // sent or dropped, in order
    std::vector<std::atomic<std::int64_t>> dropped_;  // a ticket's number, at that number % size
    std::atomic<bool> connected_{false}, stopping_{false}, ping_wanted_{false};
    std::atomic<std::uint16_t> held_pins_{0};
    std::atomic<bool> is_hold_renewed_{false};
    std::atomic<std::int64_t> n_sent_{0}, n_dropped_{0};
    std::atomic<double> last_delay_s_{0}, max_delay_s_{0};
    std::thread thread_;
};

}  // namespace birdcore
