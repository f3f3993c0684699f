#include "rig/board/serial_writer.hpp"

#include <algorithm>
#include <optional>

#include "dsp/require.hpp"
#include "rig/board/serial_port.hpp"
#include "rig/stream/platform.hpp"

namespace birdcore {
namespace {

constexpr std::size_t kQueueSize = 4096;

// USB takes a few milliseconds at worst, so bytes that wait this long mean a stalled port.
constexpr std::chrono::milliseconds kStall{50};
constexpr std::chrono::seconds kLongestWait{1};
constexpr std::chrono::milliseconds kRaiseAgain{250};
constexpr std::chrono::seconds kAudioStall{2};  // No rule is applied then, so no cue may show.

std::chrono::steady_clock::duration to_duration(double seconds) {
    return std::chrono::round<std::chrono::steady_clock::duration>(
        std::chrono::duration<double>(seconds));
}

}  // namespace

/// One connection, in either sketch's language. A call returns false if the port has failed.
class SerialWriter::Link {
public:
    Link(std::intptr_t handle, BoardSketch sketch, Clock::duration patience)
        : port_(handle), sketch_(sketch), patience_(patience) {}

    bool pulse(int pin, Clock::duration width, Clock::time_point deadline) noexcept {
        if (sketch_ == BoardSketch::birdcore) {
            // The trigger byte of firmware/trigger_box/commands.h.
            const auto byte =
                static_cast<char>(pin < 8 ? 0xC0 | 1 << (pin - 2) : 0x80 | 1 << (pin - 8));
            return write({&byte, 1}, deadline);
        }
        const bool written = write_level(pin, '1', deadline);
        pulse_ends_[pin] = Clock::now() + width;
        return written;
    }

    bool end_due_pulses() noexcept {
        for (int pin = kFirstPin; pin <= kLastPin; ++pin) {
            auto& end = pulse_ends_[pin];
            if (!end || Clock::now() < *end) continue;
            if (!write_level(pin, '0', Clock::now() + patience_)) return false;
            end.reset();
        }
        return true;
    }

    bool hold(std::uint16_t pins) noexcept {
        if (pins == held_pins_ && (pins == 0 || Clock::now() < held_at_ + kRaiseAgain)) return true;
        const unsigned falling = held_pins_ & ~pins;
        held_pins_ = pins;
        held_at_ = Clock::now();
        for (int pin = kFirstPin; pin <= kLastPin; ++pin) {
            const char level = (pins >> pin & 1) != 0 ? '1' : '0';
            if (level == '0' && (falling >> pin & 1) == 0) continue;
            if (!write_level(pin, level, held_at_ + patience_)) return false;
        }
        return true;
    }

    bool is_timing_a_pulse() const noexcept {
        return std::ranges::any_of(pulse_ends_, [](const auto& end) { return end.has_value(); });
    }

    bool ping() noexcept {
        return write(sketch_ == BoardSketch::birdcore ? "?" : "99", Clock::now() + patience_);
    }

    /// A stalled port keeps taking bytes, and would deliver them all when it recovers.
    bool is_flowing() noexcept {
        if (!backlog_since_) return true;
        const auto waited = Clock::now() - *backlog_since_;
        if (port_.has_backlog()) return waited < patience_;
        backlog_since_.reset();
        return true;
    }

    /// Takes back what has not gone out, and tries once more to lower the pins that we raised.
    void abandon() noexcept {
        port_.discard_backlog();
        for (int pin = kFirstPin; pin <= kLastPin; ++pin) {
            if (pulse_ends_[pin]) write_level(pin, '0', Clock::now());
        }
    }

    void pause() noexcept { port_.pause(); }

private:
    bool write(std::string_view bytes, Clock::time_point deadline) noexcept {
        const bool written = port_.write(bytes, deadline);
        if (!backlog_since_) backlog_since_ = Clock::now();
        return written;
    }

    bool write_level(int pin, char level, Clock::time_point deadline) noexcept {
        const std::array<char, 3> command{'2', static_cast<char>('a' + pin), level};
        return write({command.data(), command.size()}, deadline);
    }

    SerialPort port_;
    BoardSketch sketch_;
    Clock::duration patience_;
    std::array<std::optional<Clock::time_point>, kLastPin + 1> pulse_ends_;
    std::optional<Clock::time_point> backlog_since_;
    std::uint16_t held_pins_ = 0;
    Clock::time_point held_at_;
};

SerialWriter::SerialWriter(const Config& config) : queue_(kQueueSize), dropped_(kQueueSize) {
    for (const auto& [pin, width_s] : config.widths_s) {
        require(pin >= kFirstPin && pin <= kLastPin, "the trigger box has no pin ", pin,
                "; use a pin from ", kFirstPin, " to ", kLastPin);
        require(width_s >= 1e-4 && width_s <= 1, "the pulse on pin ", pin, " is ", width_s * 1000,
                " ms wide; use a width from 0.1 to 1000 ms");
        widths_[pin] = to_duration(width_s);
    }
    require(config.max_age_s > 0 && config.max_age_s <= 3600, "max_age_s is ", config.max_age_s,
            "; use a time above 0 and up to 3600 s, such as 0.01");
    max_age_ = to_duration(config.max_age_s);
}

std::optional<TtlTicket> SerialWriter::trigger(int pin) noexcept {
    const bool in_use = pin >= 0 && pin <= kLastPin && widths_[pin] != Clock::duration::zero();
    const TtlTicket ticket{n_posted_ + 1, Clock::now()};
    if (in_use && connected_ && queue_.push({pin, ticket})) {
        ++n_posted_;
        return ticket;
    }
    ++n_dropped_;
    return std::nullopt;
}

bool SerialWriter::was_dropped(const TtlTicket& ticket) const noexcept {
    // A write may end a little after its deadline. The log cannot wait out a very long max_age_s.
    const auto give_up = ticket.posted + std::min<Clock::duration>(max_age_, kLongestWait) + kStall;
    while (n_settled_ < ticket.number) {
        if (Clock::now() > give_up) return Clock::now() > ticket.posted + max_age_;
        std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
    return dropped_[ticket.number % kQueueSize] == ticket.number;
}

void SerialWriter::attach(std::intptr_t handle, BoardSketch sketch) {
    detach();
    stopping_ = false;
    connected_ = true;
    thread_ = std::thread([this, handle, sketch] { serve(handle, sketch); });
}

void SerialWriter::detach() noexcept {
    connected_ = false;
    stopping_ = true;
    if (thread_.joinable()) thread_.join();
    drop_waiting();
}

SerialWriter::Counts SerialWriter::counts() const noexcept {
    return {n_sent_, n_dropped_, last_delay_s_, max_delay_s_};
}

void SerialWriter::serve(std::intptr_t handle, BoardSketch sketch) noexcept {
    request_realtime_priority();
    Link link(handle, sketch, std::max<Clock::duration>(max_age_, kStall));
    for (Clock::time_point hold_until;; link.pause()) {
        const bool is_last_round = stopping_;
        if (!link.is_flowing() || !link.end_due_pulses() || !send_waiting(link)) break;
        if (is_hold_renewed_.exchange(false)) hold_until = Clock::now() + kAudioStall;
        if (!link.hold(is_last_round || Clock::now() > hold_until ? 0 : held_pins_.load())) break;
        if (link.is_timing_a_pulse()) continue;
        if (is_last_round) return;
        if (ping_wanted_.exchange(false) && !link.ping()) break;
    }
    connected_ = false;
    link.abandon();
    drop_waiting();
}

bool SerialWriter::send_waiting(Link& link) noexcept {
    for (Detection trigger{}; queue_.pop(trigger);) {
        const auto posted = trigger.ticket.posted, deadline = posted + max_age_;
        if (Clock::now() > deadline) {
            settle(trigger, false);
            continue;
        }
        if (!link.pulse(trigger.pin, widths_[trigger.pin], deadline)) {
            settle(trigger, false);
            return false;
        }
        const double delay_s = std::chrono::duration<double>(Clock::now() - posted).count();
        last_delay_s_ = delay_s;
        max_delay_s_ = std::max(max_delay_s_.load(), delay_s);
        settle(trigger, true);
    }
    return true;
}

void SerialWriter::drop_waiting() noexcept {
    for (Detection trigger{}; queue_.pop(trigger);) settle(trigger, false);
}

void SerialWriter::settle(const Detection& trigger, bool was_sent) noexcept {
    const std::int64_t number = trigger.ticket.number;
    ++(was_sent ? n_sent_ : n_dropped_);
    if (!was_sent) dropped_[number % kQueueSize] = number;
    n_settled_ = number;
}

}  // namespace birdcore
