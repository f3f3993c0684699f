// The trigger box's serial commands (docs/trigger-box.md lists them).
// Plain C++11 with no hardware access, so that the host's tests compile it too.
#pragma once
#include <stdint.h>

namespace trigger_box {

constexpr uint8_t kFirstPin = 2;  // pins 0 and 1 carry the serial line
constexpr uint8_t kLastPin = 13;
constexpr uint32_t kMinWidthUs = 100;
constexpr uint32_t kMaxWidthUs = 1000000;  // and the longest period of a train
constexpr uint32_t kMaxPulses = 1000;
constexpr uint32_t kMaxTrainUs = 10000000;

// A trigger is one byte, 1Lmmmmmm. Its six m bits select pins 2-7 if L is set and pins 8-13 if not.
// Every other command is ASCII, so the receive interrupt knows a trigger without any context.
constexpr uint8_t kTriggerBit = 0x80;
constexpr uint8_t kLowPinsBit = 0x40;
constexpr uint8_t kPinBits = 0x3F;

/// A set of pins, in which bit n stands for pin n.
using PinSet = uint16_t;

enum class Action : uint8_t {
    kNone,
    kTrigger,
    kHello,
    kSetWidth,
    // Since version 2:
    kTellVersion,
    kSetTrain,
    // From the Gardner lab's sketch (Pearre et al. 2017):
    kIdentify,
    kMakeInput,
    kMakeOutput,
    kWriteLow,
    kWriteHigh,
};

struct Command {
    Action action;
    PinSet pins;
    uint32_t time_us;   ///< The width of kSetWidth, or the period of kSetTrain.
    uint16_t n_pulses;  ///< Of kSetTrain.
};

/// Turns bytes into commands. An unknown first byte is ignored, and a bad argument is consumed and
/// cancels its command. Triggers pass through a half-sent command; '?' abandons it.
class CommandParser {
public:
    Command feed(uint8_t byte) {
        if ((byte & kTriggerBit) != 0) {
            const PinSet bits = byte & kPinBits;
            const auto pins =
                static_cast<PinSet>((byte & kLowPinsBit) != 0 ? bits << 2 : bits << 8);
            return {Action::kTrigger, pins, 0, 0};
        }
        if (byte == '?') return finish(Action::kHello);
        if (verb_ == 0) return read_verb(byte);
        if (verb_ == '9') return finish(byte == '9' ? Action::kIdentify : Action::kNone);
        if (pins_ == 0) return read_pin(byte);
        if (verb_ == 'W' || verb_ == 'T') return read_number(byte);
        return read_level(byte);
    }

private:
    static Command nothing() { return {Action::kNone, 0, 0, 0}; }

    Command finish(Action action, uint16_t n_pulses = 0) {
        const Command command = {action, pins_, time_us_, n_pulses};
        *this = CommandParser();
        return command;
    }

    Command read_verb(uint8_t byte) {
        if (byte == 'V') return finish(Action::kTellVersion);
        if (byte == '0' || byte == '2' || byte == '9' || byte == 'W' || byte == 'T') verb_ = byte;
        return nothing();
    }

    /// Pin n is sent as the letter 'a' + n.
    Command read_pin(uint8_t byte) {
        if (byte < 'a' + kFirstPin || byte > 'a' + kLastPin) return finish(Action::kNone);
        pins_ = static_cast<PinSet>(1U << (byte - 'a'));
        return nothing();
    }

    /// A time, and for a train a comma and the number of pulses.
    Command read_number(uint8_t byte) {
        if (byte >= '0' && byte <= '9') {
            // An overlong number stays too large until its line ends, lest its digits be verbs.
            if (number_ <= kMaxWidthUs) number_ = number_ * 10 + static_cast<uint8_t>(byte - '0');
            return nothing();
        }
        if (byte != (verb_ == 'T' && !has_time_ ? ',' : '\n')) return finish(Action::kNone);
        if (!has_time_) {
            time_us_ = number_;
            number_ = 0;
            has_time_ = true;
        }
        if (byte == ',') return nothing();
        if (time_us_ < kMinWidthUs || time_us_ > kMaxWidthUs) return finish(Action::kNone);
        if (verb_ == 'W') return finish(Action::kSetWidth);
        if (number_ < 1 || number_ > kMaxPulses) return finish(Action::kNone);
        return finish(Action::kSetTrain, static_cast<uint16_t>(number_));
    }

    Command read_level(uint8_t byte) {
        if (byte == '0') return finish(verb_ == '0' ? Action::kMakeInput : Action::kWriteLow);
        if (byte == '1') return finish(verb_ == '0' ? Action::kMakeOutput : Action::kWriteHigh);
        return finish(Action::kNone);
    }

    uint8_t verb_ = 0;
    PinSet pins_ = 0;
    uint32_t number_ = 0;
    uint32_t time_us_ = 0;
    bool has_time_ = false;
};

}  // namespace trigger_box
