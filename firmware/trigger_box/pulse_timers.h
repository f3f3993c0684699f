// When each pin's next edge is due. No hardware access, so that the host's tests compile it too.
#pragma once
#include "commands.h"

namespace trigger_box {

/// A time that wraps after 35 minutes, so only differences mean anything.
using Ticks = uint32_t;
constexpr uint8_t kTicksPerUs = 2;  // a 16 MHz clock divided by 8
constexpr uint32_t kDefaultWidthUs = 1000;

/// Edges wait in order of time. Each call is short, so that one pin's book-keeping does not hold up
/// another's edge: what start() and take_edge() leave undone, plan() does a pin at a time.
class PulseTimers {
public:
    struct Edge {
        PinSet pin;
        bool rises;
    };

    PulseTimers() {
        PinSet pin = 1U << kFirstPin;
        for (Timer& timer : timers_) {
            timer.pin = pin;
            set_width(pin, kDefaultWidthUs);
            pin = static_cast<PinSet>(pin << 1);
        }
    }

    /// From now on, a trigger gives this pin one pulse.
    void set_width(PinSet pin, uint32_t width_us) {
        Timer& timer = find(pin);
        timer.width = width_us * kTicksPerUs;
        timer.n_pulses = 1;
        timer.n_left = 0;
    }

    /// From now on it gives a train. Ignored if the pulses would be too close, or last too long.
    void set_train(PinSet pin, uint32_t period_us, uint16_t n_pulses) {
        Timer& timer = find(pin);
        const Ticks period = period_us * kTicksPerUs;
        if (period < timer.width + (kMinWidthUs * kTicksPerUs)) return;
        if (period_us * n_pulses > kMaxTrainUs) return;
        timer.gap = period - timer.width;
        timer.n_pulses = n_pulses;
    }

    /// Starts a pulse again, but never a train. Not while there is planning to do.
    void start(PinSet pins, Ticks time) {
        starting_ = pins & static_cast<PinSet>(~in_train_);
        started_at_ = time;
    }

    /// For a pin that the computer means to lower itself: it falls anyway at the longest width.
    void hold(PinSet pin, Ticks time) {
        Timer& timer = find(pin);
        stop(timer);
        timer.is_high = true;
        insert(timer, time + (kMaxWidthUs * kTicksPerUs));
    }

    void stop(PinSet pin) { stop(find(pin)); }

    PinSet in_train() const { return in_train_; }
    bool is_due(Ticks time) const {
        return first_ != nullptr && static_cast<int32_t>(time - first_->due) >= 0;
    }

    /// Only if an edge is due.
    Edge take_edge() {
        Timer& timer = *first_;
        first_ = timer.next;
        timer.next = unplanned_;
        unplanned_ = &timer;
        timer.is_high = !timer.is_high;
        return {timer.pin, timer.is_high};
    }

    bool has_planning() const { return unplanned_ != nullptr || starting_ != 0; }

    /// Finds the next edge of one pin. Returns that pin if it has just been started.
    PinSet plan() {
        if (unplanned_ != nullptr) {
            Timer& timer = *unplanned_;
            unplanned_ = timer.next;
            if (timer.is_high) {
                insert(timer, timer.due + timer.width);
            } else if (timer.n_left > 0) {
                --timer.n_left;
                insert(timer, timer.due + timer.gap);
            } else {
                in_train_ &= static_cast<PinSet>(~timer.pin);
            }
            return 0;
        }
        Timer& timer = find(starting_);
        starting_ &= static_cast<PinSet>(~timer.pin);
        stop(timer);
        timer.is_high = true;
        timer.n_left = static_cast<uint16_t>(timer.n_pulses - 1);
        if (timer.n_left > 0) in_train_ |= timer.pin;
        insert(timer, started_at_ + timer.width);
        return timer.pin;
    }

private:
    struct Timer {
        Ticks due, width, gap;
        Timer* next;
        uint16_t n_pulses, n_left;
        PinSet pin;
        bool is_high;
    };

    /// The timer of the lowest of these pins.
    Timer& find(PinSet pins) {
        const bool is_on_low_port = static_cast<uint8_t>(pins) != 0;
        auto bits = static_cast<uint8_t>(is_on_low_port ? pins >> kFirstPin : pins >> 8);
        Timer* timer = is_on_low_port ? timers_ : timers_ + (8 - kFirstPin);
        for (; (bits & 1) == 0; bits >>= 1) ++timer;
        return *timer;
    }

    void insert(Timer& timer, Ticks due) {
        Timer** link = &first_;
        while (*link != nullptr && static_cast<int32_t>(due - (*link)->due) >= 0) {
            link = &(*link)->next;
        }
        timer.due = due;
        timer.next = *link;
        *link = &timer;
    }

    void stop(Timer& timer) {
        Timer** link = &first_;
        while (*link != nullptr && *link != &timer) link = &(*link)->next;
        if (*link != nullptr) *link = timer.next;
        timer.n_left = 0;
        in_train_ &= static_cast<PinSet>(~timer.pin);
    }

    Timer timers_[kLastPin - kFirstPin + 1] = {};
    Timer* first_ = nullptr;
    Timer* unplanned_ = nullptr;
    PinSet starting_ = 0, in_train_ = 0;
    Ticks started_at_ = 0;
};

}  // namespace trigger_box
