// One countdown per pin. No hardware access, so that the host's tests compile it too.
#pragma once
#include "commands.h"

namespace trigger_box {

constexpr uint8_t kTickUs = 4;  // a 16 MHz clock divided by 64
constexpr uint32_t kDefaultWidthUs = 1000;

class PulseTimers {
public:
    PulseTimers() { set_width(0xFFFF, kDefaultWidthUs); }

    void set_width(PinSet pins, uint32_t width_us) {
        for_each(pins, [=](Timer& timer, PinSet) { timer.width_ticks = width_us / kTickUs; });
    }

    /// Starts, or starts again, a pulse of each pin's own width.
    void start(PinSet pins) {
        running_ |= pins;
        for_each(pins, [](Timer& timer, PinSet) { timer.ticks_left = timer.width_ticks; });
    }

    /// For a pulse that the computer means to end itself: it ends anyway at the longest width.
    void hold(PinSet pins) {
        running_ |= pins;
        for_each(pins, [](Timer& timer, PinSet) { timer.ticks_left = kMaxWidthUs / kTickUs; });
    }

    void stop(PinSet pins) { running_ &= static_cast<PinSet>(~pins); }

    /// Lets time pass, and returns the pins whose pulse is now over.
    PinSet advance(uint16_t ticks) {
        PinSet over = 0;
        for_each(running_, [&](Timer& timer, PinSet pin) {
            if (timer.ticks_left <= ticks) {
                over |= pin;
            } else {
                timer.ticks_left -= ticks;
            }
        });
        stop(over);
        return over;
    }

private:
    struct Timer {
        uint32_t width_ticks;
        uint32_t ticks_left;
    };

    template <typename Visit>
    void for_each(PinSet pins, Visit visit) {
        if (pins == 0) return;
        PinSet pin = 1U << kFirstPin;
        for (Timer& timer : timers_) {
            if ((pins & pin) != 0) visit(timer, pin);
            pin = static_cast<PinSet>(pin << 1);
        }
    }

    Timer timers_[kLastPin - kFirstPin + 1] = {};
    PinSet running_ = 0;
};

}  // namespace trigger_box
