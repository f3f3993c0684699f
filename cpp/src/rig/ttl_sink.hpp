#pragma once

namespace birdcore {

/// Where the engine sends TTL triggers. Both calls come from the audio thread and must not block.
class TtlSink {
public:
    virtual ~TtlSink() = default;
    /// Whether a trigger sent now would reach the board.
    [[nodiscard]] virtual bool connected() const noexcept = 0;
    /// Starts one pulse on `pin`. False if the trigger was dropped.
    virtual bool trigger(int pin) noexcept = 0;
};

}  // namespace birdcore
