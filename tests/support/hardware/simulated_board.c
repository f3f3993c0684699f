// Runs a firmware binary on simavr's ATmega328P, with its serial port on a pseudo-terminal.
//
//   simulated_board FIRMWARE.elf TERMINAL_FD wait|rush|paced
//
// Prints one line per event: "CYCLE byte VALUE" when the chip has received a byte, "CYCLE rise
// PIN", "CYCLE fall PIN", and "CYCLE idle 0" when nothing is left to do.
//
// The chip's clock runs only while it has work, so results do not depend on the computer's load.
// With "wait", a pulse ends before the next byte is fed; with "rush", bytes follow back to back.
// With "paced" they do too, and the chip never runs ahead of the computer's clock.
#include <avr_ioport.h>
#include <avr_uart.h>
#include <poll.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    kClockHz = 16000000,
    kByteCycles = 1500,  // 115200 baud; simavr counts 11 bits to the byte
    kReceiveVector = 18,
    kLastPin = 13,
    kPinsInTrain = 0x4A,  // GPIOR1 and 2, where the firmware notes them
};

static avr_t* chip;
static int terminal;
static uint8_t last_byte;
static unsigned high_pins;
static avr_cycle_count_t last_activity;

static void report(const char* what, unsigned value) {
    printf("%llu %s %u\n", (unsigned long long)chip->cycle, what, value);
    last_activity = chip->cycle;
}

static void on_received(avr_irq_t* irq, uint32_t pending, void* unused) {
    if (pending && !irq->value) report("byte", last_byte);
}

static void on_sent(avr_irq_t* irq, uint32_t value, void* unused) {
    const uint8_t byte = value;
    if (write(terminal, &byte, 1) != 1) exit(1);
    last_activity = chip->cycle;
}

static void on_pin(avr_irq_t* irq, uint32_t level, void* pin_number) {
    const unsigned pin = (uintptr_t)pin_number;
    if (!level == !(high_pins & 1U << pin)) return;
    high_pins ^= 1U << pin;
    report(level ? "rise" : "fall", pin);
}

static void run_for(unsigned n_cycles) {
    const avr_cycle_count_t end = chip->cycle + n_cycles;
    while (chip->cycle < end) {
        if (avr_run(chip) != cpu_Running) exit(1);
    }
}

static avr_irq_t* serial_line(int which) {
    return avr_io_getirq(chip, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static void log_errors(avr_t* avr, int level, const char* format, va_list arguments) {
    if (level <= LOG_ERROR) vfprintf(stderr, format, arguments);
}

static void power_on(const char* path) {
    static elf_firmware_t firmware;
    avr_global_logger_set(log_errors);
    if (elf_read_firmware(path, &firmware) != 0) exit(1);
    firmware.frequency = kClockHz;
    chip = avr_make_mcu_by_name("atmega328p");
    avr_init(chip);
    avr_load_firmware(chip, &firmware);
    // UCSR0B is 0 on a chip. simavr starts with the transmitter on, and jams if it is turned off.
    chip->data[0xC1] = 0;

    uint32_t no_flags = 0;  // by default simavr echoes the port and sleeps when it is polled
    avr_ioctl(chip, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(serial_line(UART_IRQ_OUTPUT), on_sent, NULL);
    avr_irq_register_notify(avr_get_interrupt_irq(chip, kReceiveVector) + AVR_INT_IRQ_PENDING,
                            on_received, NULL);
    for (uintptr_t pin = 2; pin <= kLastPin; ++pin) {
        const char port = pin < 8 ? 'D' : 'B';
        avr_irq_register_notify(avr_io_getirq(chip, AVR_IOCTL_IOPORT_GETIRQ(port), pin % 8), on_pin,
                                (void*)pin);
    }
    run_for(kClockHz / 1000);
}

static int byte_is_waiting(void) {
    struct pollfd input = {terminal, POLLIN, 0};
    return poll(&input, 1, 0) > 0;
}

/// A pin that has been high for two seconds is stuck, and no longer counts as work.
static int is_busy(void) {
    const int is_timing = high_pins || chip->data[kPinsInTrain] || chip->data[kPinsInTrain + 1];
    return chip->cycle - last_activity < (is_timing ? 2 * kClockHz : 3 * kByteCycles);
}

static void keep_pace(void) {
    static avr_cycle_count_t paused_at;
    if (chip->cycle - paused_at < kClockHz / 100) return;
    paused_at = chip->cycle;
    fflush(stdout);
    nanosleep(&(struct timespec){0, 10000000}, NULL);
}

int main(int argc, char** argv) {
    if (argc != 4) return 2;
    terminal = atoi(argv[2]);
    const int paced = strcmp(argv[3], "paced") == 0;
    const int rush = paced || strcmp(argv[3], "rush") == 0;
    power_on(argv[1]);
    while (read(terminal, &last_byte, 1) == 1) {
        avr_raise_irq(serial_line(UART_IRQ_INPUT), last_byte);
        run_for(kByteCycles + 100 + rand() % 257);  // bytes meet every phase of the main loop
        while (is_busy() && !(rush && byte_is_waiting())) {
            run_for(kByteCycles);
            if (paced) keep_pace();
        }
        if (!byte_is_waiting()) report("idle", 0);
        fflush(stdout);
    }
    return 0;
}
