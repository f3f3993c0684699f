// birdcore's trigger box, for the Arduino Uno and Nano: TTL pulses and trains on pins 2-13.
//
// The receive interrupt raises the pins, and is the only interrupt, so nothing delays an edge.
// The main loop times every later edge, so a computer that crashes never leaves a pin high.
// Do not use Serial, millis() or delay() here: they need interrupts of their own.
#include <avr/interrupt.h>
#include <avr/io.h>

#include "commands.h"
#include "pulse_timers.h"

#if !(defined(__AVR_ATmega328P__) || defined(__AVR_ATmega168__)) || F_CPU != 16000000L
#error "This sketch needs a 16 MHz ATmega328P or 168: choose the board Arduino Uno or Arduino Nano."
#endif

using namespace trigger_box;

constexpr uint32_t kBaud = 115200;
constexpr PinSet kAllPins = 0x3FFC;
constexpr Ticks kLongestChore = 48 * kTicksPerUs;  // none is begun this shortly before an edge
constexpr Ticks kLoopDelay =
    16 * kTicksPerUs;  // from an edge to its stamp, and a due time to its edge
constexpr uint8_t kTicksPerStamp = 4;

/// Bytes in order of arrival. The indices wrap by themselves, and each has a single writer.
struct ByteQueue {
    volatile uint8_t bytes[128];
    volatile uint8_t head;
    volatile uint8_t tail;

    bool empty() const { return head == tail; }
    void push(uint8_t byte) { bytes[head++ % 128] = byte; }
    uint8_t pop() { return bytes[tail++ % 128]; }
};

static ByteQueue received;
static ByteQueue stamps;  // timer 2 when each byte came
static ByteQueue replies;
static CommandParser parser;
static PulseTimers timers;
static Ticks now;
static bool configured;  // false after a reset, which is how the computer learns of one

// The unhurried half of the receive interrupt. avr-gcc wants a handler's name to start this way.
ISR(__vector_queue_byte) {
    stamps.push(TCNT2);
    received.push(GPIOR0);
}

// The urgent half, in assembly because the compiler would spend 20 cycles saving registers first.
// Pins 0-7 are port D and pins 8-13 are port B: the low and high bytes of a PinSet.
// GPIOR1 and GPIOR2 hold those bytes of the pins that are in a train, which ignore triggers.
ISR(USART_RX_vect, ISR_NAKED) {
    asm volatile(R"(
        push r24
        push r25
        in   r25, __SREG__
        push r25
        lds  r25, %[status]
        lds  r24, %[data]
        sbrc r25, %[framing_error]  ; line noise or a wrong baud rate becomes a harmless zero
        clr  r24
        out  %[handover], r24
        sbrs r24, 7                 ; kTriggerBit
        rjmp 2f
        sbrs r24, 6                 ; kLowPinsBit
        rjmp 1f
        lsl  r24
        lsl  r24
        in   r25, %[train_d]
        com  r25
        and  r24, r25
        in   r25, %[port_d]
        or   r25, r24
        out  %[port_d], r25
        rjmp 2f
    1:  andi r24, %[pin_bits]
        in   r25, %[train_b]
        com  r25
        and  r24, r25
        in   r25, %[port_b]
        or   r25, r24
        out  %[port_b], r25
    2:  pop  r25
        out  __SREG__, r25
        pop  r25
        pop  r24
        jmp  __vector_queue_byte
    )"
                 :
                 : [status] "n"(_SFR_MEM_ADDR(UCSR0A)), [data] "n"(_SFR_MEM_ADDR(UDR0)),
                   [framing_error] "I"(FE0), [handover] "I"(_SFR_IO_ADDR(GPIOR0)),
                   [port_d] "I"(_SFR_IO_ADDR(PORTD)), [port_b] "I"(_SFR_IO_ADDR(PORTB)),
                   [train_d] "I"(_SFR_IO_ADDR(GPIOR1)), [train_b] "I"(_SFR_IO_ADDR(GPIOR2)),
                   [pin_bits] "M"(kPinBits));
}

// Writing to PINx toggles just those bits, so the interrupt need not be held off meanwhile.
static void raise_pins(PinSet pins) {
    PIND = ~PORTD & pins;
    PINB = ~PORTB & (pins >> 8);
}

static void lower_pins(PinSet pins) {
    PIND = PORTD & pins;
    PINB = PORTB & (pins >> 8);
}

static void make_outputs(PinSet pins) {
    DDRD |= pins;
    DDRB |= pins >> 8;
}

static void make_inputs(PinSet pins) {
    lower_pins(pins);
    DDRD &= ~pins;
    DDRB &= ~(pins >> 8);
}

static void reply(const char* text) {
    while (*text) replies.push(*text++);
}

static void obey(const Command& command, Ticks time) {
    switch (command.action) {
        case Action::kTrigger:
            timers.start(command.pins, time);
            break;
        case Action::kHello:  // always version 1, as computers of that version refuse any other
            reply(configured ? "birdcore 1 1\r\n" : "birdcore 1 0\r\n");
            break;
        case Action::kSetWidth:
            make_outputs(command.pins);
            timers.set_width(command.pins, command.time_us);
            configured = true;
            break;
        case Action::kTellVersion:
            reply("protocol 2\r\n");
            break;
        case Action::kSetTrain:
            timers.set_train(command.pins, command.time_us, command.n_pulses);
            break;
        case Action::kIdentify:
            reply("0\r\n");
            break;
        case Action::kMakeInput:
            make_inputs(command.pins);
            break;
        case Action::kMakeOutput:
            make_outputs(command.pins);
            break;
        case Action::kWriteLow:
            lower_pins(command.pins);
            timers.stop(command.pins);
            break;
        case Action::kWriteHigh:
            raise_pins(command.pins);
            timers.hold(command.pins, time);
            break;
        case Action::kNone:
            break;
    }
}

void setup() {
    lower_pins(kAllPins);
    make_outputs(kAllPins);  // a floating line could trigger whatever is wired to it

    TIMSK0 = 0;  // no millis() interrupt
    TCCR1A = 0;
    TCCR1B = _BV(CS11);  // timer 1 runs freely, and counts Ticks
    // The interrupt has a timer of its own, as it would spoil the loop's reading of a 16-bit one.
    TCCR2A = 0;
    TCCR2B = _BV(CS21) | _BV(CS20);  // one count per kTicksPerStamp

    UCSR0A = _BV(U2X0);
    UBRR0 = (F_CPU / 4 / kBaud - 1) / 2;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);  // 8 data bits, no parity, 1 stop bit
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    sei();
}

static inline void read_clock() {
    now += static_cast<uint16_t>(TCNT1 - static_cast<uint16_t>(now));
}

/// One short piece of work. Inlined, it would slow every round of the loop with its registers.
__attribute__((noinline)) static void do_chore() {
    if (timers.has_planning()) {
        raise_pins(timers.plan());  // again, in case an earlier pulse ended since the interrupt
    } else if (!received.empty()) {
        const uint8_t age = TCNT2 - stamps.pop();
        read_clock();
        obey(parser.feed(received.pop()), now - age * kTicksPerStamp - kLoopDelay);
    }
    GPIOR1 = timers.in_train();
    GPIOR2 = timers.in_train() >> 8;
    if (!replies.empty() && (UCSR0A & _BV(UDRE0))) UDR0 = replies.pop();
}

void loop() {
    read_clock();
    if (timers.is_due(now)) {
        const PulseTimers::Edge edge = timers.take_edge();
        edge.rises ? raise_pins(edge.pin) : lower_pins(edge.pin);
    } else if (!timers.is_due(now + kLongestChore)) {
        do_chore();
    }
}
