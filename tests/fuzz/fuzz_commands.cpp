// No bytes make the trigger box touch the serial pins, miss a trigger, lose its way for good or
// leave a pin high.
#include <cstddef>

#include "expect.hpp"
#include "trigger_box/pulse_timers.h"

namespace {

using namespace trigger_box;

constexpr PinSet kUsablePins = 0x3FFC;

void check(const Command& command, uint8_t byte) {
    expect((command.pins & ~kUsablePins) == 0, "only pins 2 to 13 are named");
    expect((command.action == Action::kTrigger) == (byte >= 0x80), "the top bit alone triggers");
    expect((command.action == Action::kHello) == (byte == '?'), "? alone says hello");
    if (command.action == Action::kSetWidth) {
        expect(command.time_us >= 100 && command.time_us <= 1000000, "widths are in range");
    }
}

/// Returns the pins that are high afterwards.
PinSet obey(const Command& command, PulseTimers& timers, PinSet high, Ticks now) {
    switch (command.action) {
        case Action::kTrigger:
            timers.start(command.pins, now);
            return high;
        case Action::kWriteHigh:
            timers.hold(command.pins, now);
            return high | command.pins;
        case Action::kWriteLow:
            timers.stop(command.pins);
            return high & ~command.pins;
        case Action::kSetWidth:
            timers.set_width(command.pins, command.time_us);
            return high;
        case Action::kSetTrain:
            timers.set_train(command.pins, command.time_us, command.n_pulses);
            return high;
        default:
            return high;
    }
}

/// Gives the edges that are due by `now`.
PinSet catch_up(PulseTimers& timers, PinSet high, Ticks now) {
    while (timers.has_planning() || timers.is_due(now)) {
        if (timers.has_planning()) {
            high |= timers.plan();
        } else {
            const PulseTimers::Edge edge = timers.take_edge();
            expect(edge.rises == ((high & edge.pin) == 0), "rises and falls alternate");
            high ^= edge.pin;
        }
    }
    return high;
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, std::size_t size) {
    CommandParser parser, without_triggers;
    PulseTimers timers;
    PinSet high = 0;
    Ticks now = 0;
    for (const uint8_t* byte = data; byte != data + size; ++byte) {
        const Command command = parser.feed(*byte);
        check(command, *byte);
        if (command.action != Action::kTrigger) {
            const Command alone = without_triggers.feed(*byte);
            expect(alone.action == command.action && alone.pins == command.pins &&
                       alone.time_us == command.time_us,
                   "triggers do not disturb other commands");
        }
        high = obey(command, timers, high, now);
        now += *byte;
        high = catch_up(timers, high, now);
    }
    high = catch_up(timers, high, now + ((kMaxTrainUs + kMaxWidthUs) * kTicksPerUs));
    expect(high == 0 && timers.in_train() == 0, "every pulse and train ends");

    Command command{};
    for (const char* byte = "?Wh250\n"; *byte != '\0'; ++byte) command = parser.feed(*byte);
    expect(command.action == Action::kSetWidth && command.pins == 1U << 7 && command.time_us == 250,
           "after ? the next command is understood");
    return 0;
}
