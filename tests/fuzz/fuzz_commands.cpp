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
        expect(command.width_us >= 100 && command.width_us <= 1000000, "widths are in range");
    }
}

/// Returns the pins that are high afterwards.
PinSet obey(const Command& command, PulseTimers& timers, PinSet high) {
    switch (command.action) {
        case Action::kTrigger:
            timers.start(command.pins);
            return high | command.pins;
        case Action::kWriteHigh:
            timers.hold(command.pins);
            return high | command.pins;
        case Action::kWriteLow:
            timers.stop(command.pins);
            return high & ~command.pins;
        case Action::kSetWidth:
            timers.set_width(command.pins, command.width_us);
            return high;
        default:
            return high;
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, std::size_t size) {
    CommandParser parser, without_triggers;
    PulseTimers timers;
    PinSet high = 0;
    for (const uint8_t* byte = data; byte != data + size; ++byte) {
        const Command command = parser.feed(*byte);
        check(command, *byte);
        if (command.action != Action::kTrigger) {
            const Command alone = without_triggers.feed(*byte);
            expect(alone.action == command.action && alone.pins == command.pins &&
                       alone.width_us == command.width_us,
                   "triggers do not disturb other commands");
        }
        high = obey(command, timers, high);
        const PinSet over = timers.advance(*byte);
        expect((over & ~high) == 0, "only a pulse that is running ends");
        high &= ~over;
    }
    for (int i = 0; i < 5; ++i) high &= ~timers.advance(50000);
    expect(high == 0, "every pin is low within a second");

    Command command{};
    for (const char* byte = "?Wh250\n"; *byte != '\0'; ++byte) command = parser.feed(*byte);
    expect(
        command.action == Action::kSetWidth && command.pins == 1U << 7 && command.width_us == 250,
        "after ? the next command is understood");
    return 0;
}
