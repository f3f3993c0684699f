// birdcore's trigger box, for the Arduino Uno and Nano: TTL pulses on pins 2-13.
//
// The receive interrupt raises the pins, and is the only interrupt, so nothing delays an edge.
// The main loop ends each pulse, so a computer that crashes never leaves a pin high.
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

/// Bytes in order of arrival. The indices wrap by themselves, and each has a single writer.
struct ByteQueue {
    volatile uint8_t bytes[256];
    volatile uint8_t head;
    volatile uint8_t tail;

    bool empty() const { return head == tail; }
    void push(uint8_t byte) { bytes[head++] = byte; }
    uint8_t pop() { return bytes[tail++]; }
};

static ByteQueue received;
static ByteQueue replies;
static CommandParser parser;
static PulseTimers timers;
static uint16_t last_tick;
static bool configured;  // false after a reset, which is how the computer learns of one

// The unhurried half of the receive interrupt. avr-gcc wants a handler's name to start this way.
ISR(__vector_queue_byte) { received.push(GPIOR0); }

// The urgent half, in assembly because the compiler would spend 20 cycles saving registers first.
// Pins 0-7 are port D and pins 8-13 are port B: the low and high bytes of a PinSet.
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
        in   r25, %[port_d]
        or   r25, r24
        out  %[port_d], r25
        rjmp 2f
    1:  andi r24, %[pin_bits]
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
                   [pin_bits] "M"(kPinBits));
}

static void raise_pins(PinSet pins) {
    cli();
    PORTD |= pins;
    sei();
    asm volatile("nop");  // a waiting interrupt gets its turn between the two ports
    cli();
    PORTB |= pins >> 8;
    sei();
}

/// Writing to PINx toggles just those bits, so a pin that the interrupt raises meanwhile is safe.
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

static void obey(const Command& command) {
    switch (command.action) {
        case Action::kTrigger:
            raise_pins(command.pins);  // again, in case an earlier pulse ended since the interrupt
            timers.start(command.pins);
            break;
        case Action::kHello:
            reply(configured ? "birdcore 1 1\r\n" : "birdcore 1 0\r\n");
            break;
        case Action::kSetWidth:
            make_outputs(command.pins);
            timers.set_width(command.pins, command.width_us);
            configured = true;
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
            timers.hold(command.pins);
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
    TCCR1B = _BV(CS11) | _BV(CS10);  // timer 1 runs freely, one count per kTickUs

    UCSR0A = _BV(U2X0);
    UBRR0 = (F_CPU / 4 / kBaud - 1) / 2;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);  // 8 data bits, no parity, 1 stop bit
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
    sei();
}

void loop() {
    const uint16_t tick = TCNT1;
    lower_pins(timers.advance(tick - last_tick));
    last_tick = tick;

    if (!received.empty()) obey(parser.feed(received.pop()));
    if (!replies.empty() && (UCSR0A & _BV(UDRE0))) UDR0 = replies.pop();
}
