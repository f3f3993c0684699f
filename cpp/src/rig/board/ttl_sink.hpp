#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

namespace birdcore {

/// Names a trigger that has been accepted, and has yet to be written.
struct TtlTicket {
    std::int64_t number = 0;
    std::chrono::steady_clock::time_point posted;
};

/// Where the engine sends TTL triggers.
class TtlSink {
public:
    virtual ~TtlSink() = default;

    // From the audio thread, so these must not block:
    /// Whether a trigger sent now would reach the board.
    [[nodiscard]] virtual bool connected() const noexcept = 0;
    /// Starts the pulse or train of `pin`. Empty if the trigger was refused.
    virtual std::optional<TtlTicket> trigger(int pin) noexcept = 0;
    /// Keeps just these pins high (bit n is pin n), for as long as the call keeps coming.
    virtual void hold(std::uint16_t pins) noexcept = 0;

    /// Whether a trigger was lost after it had been accepted. May wait a moment to find out.
    [[nodiscard]] virtual bool was_dropped(const TtlTicket& ticket) const noexcept = 0;
};

}  // namespace birdcore
