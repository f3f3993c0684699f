#include "trigger_box/commands.h"

#include <algorithm>
#include <array>
#include <random>
#include <string>
#include <vector>

#include "testing.hpp"
#include "trigger_box/pulse_timers.h"

using namespace trigger_box;

namespace {

std::vector<Command> parse(const std::string& bytes) {
    CommandParser parser;
    std::vector<Command> commands;
    for (const char byte : bytes) {
        const Command command = parser.feed(static_cast<uint8_t>(byte));
        if (command.action != Action::kNone) commands.push_back(command);
    }
    return commands;
}

bool same(const Command& a, const Command& b) {
    return a.action == b.action && a.pins == b.pins && a.width_us == b.width_us;
}

/// A command's bytes and its meaning, as docs/trigger-box.md gives them.
std::pair<std::string, Command> random_command(std::mt19937& rng) {
    const unsigned pin = 2 + rng() % 12;
    const auto pins = static_cast<PinSet>(1U << pin);
    const std::string letter(1, static_cast<char>('a' + pin));
    const auto width_us = static_cast<uint32_t>(100 + rng() % 999901);
    const std::array<std::pair<std::string, Command>, 7> choices{{
        {"?", {Action::kHello, 0, 0}},
        {"99", {Action::kIdentify, 0, 0}},
        {"0" + letter + "0", {Action::kMakeInput, pins, 0}},
        {"0" + letter + "1", {Action::kMakeOutput, pins, 0}},
        {"2" + letter + "0", {Action::kWriteLow, pins, 0}},
        {"2" + letter + "1", {Action::kWriteHigh, pins, 0}},
        {"W" + letter + std::to_string(width_us) + "\n", {Action::kSetWidth, pins, width_us}},
    }};
    return choices[rng() % choices.size()];
}

/// Mostly bytes that mean something, so that deep states are reached.
std::string random_bytes(std::mt19937& rng, std::size_t n) {
    const std::string likely = "00112299WWchnob\n?";
    std::string bytes(n, 0);
    for (char& byte : bytes) {
        byte = rng() % 8 == 0 ? static_cast<char>(rng()) : likely[rng() % likely.size()];
    }
    return bytes;
}

}  // namespace

TEST_CASE("firmware parses any sequence of commands with triggers anywhere") {
    std::mt19937 rng(1);
    for (int trial = 0; trial < 300; ++trial) {
        std::string bytes;
        std::vector<Command> meant;
        for (int i = 0; i < 10; ++i) {
            const auto [text, command] = random_command(rng);
            bytes += text;
            meant.push_back(command);
        }
        for (int i = 0; i < 5; ++i) bytes.insert(rng() % bytes.size(), 1, '\xE0');
        auto commands = parse(bytes);
        const auto is_pin_7 = [](const Command& c) {
            return same(c, {Action::kTrigger, 1 << 7, 0});
        };
        REQUIRE(std::erase_if(commands, is_pin_7) == 5);
        REQUIRE(std::ranges::equal(commands, meant, same));
    }
}

TEST_CASE("firmware never touches the serial pins or takes a bad width") {
    std::mt19937 rng(2);
    int n_widths = 0;
    for (const Command& command : parse(random_bytes(rng, 200000))) {
        REQUIRE((command.pins & ~0x3FFC) == 0);
        if (command.action != Action::kSetWidth) continue;
        REQUIRE(command.width_us >= 100);
        REQUIRE(command.width_us <= 1000000);
        ++n_widths;
    }
    REQUIRE(n_widths > 0);
}

TEST_CASE("firmware recovers from any garbage at a hello") {
    std::mt19937 rng(3);
    for (int trial = 0; trial < 2000; ++trial) {
        const auto [text, meant] = random_command(rng);
        const auto commands = parse(random_bytes(rng, rng() % 12) + "?" + text);
        REQUIRE(commands.size() >= 2);
        REQUIRE(commands[commands.size() - 2].action == Action::kHello);
        REQUIRE(same(commands.back(), meant));
    }
}

TEST_CASE("firmware cancels a command with a bad argument") {
    for (const char* bytes : {"2b1", "2o1", "2h2", "98", "Wh\n", "Wh99\n", "Wh1000001\n",
                              "Wh5x00\n", "Wh4294968296\n", "Wh999999999999\n"}) {
        REQUIRE(parse(bytes).empty());
    }
}

TEST_CASE("firmware ends each pulse at its own width") {
    std::mt19937 rng(4);
    PulseTimers timers;
    std::array<long, 14> width_us{}, end_us{};  // an end of 0 means low
    for (int pin = 2; pin <= 13; ++pin) {
        width_us[pin] = 4 * static_cast<long>(25 + rng() % 100000);
        timers.set_width(1U << pin, width_us[pin]);
    }
    for (long now_us = 0, step = 0; step < 5000; ++step) {
        const unsigned started = 2 + rng() % 12;
        timers.start(1U << started);
        end_us[started] = now_us + width_us[started];
        const auto ticks = static_cast<uint16_t>(rng() % 20000);
        now_us += 4L * ticks;
        const PinSet over = timers.advance(ticks);
        for (int pin = 2; pin <= 13; ++pin) {
            const bool is_due = end_us[pin] != 0 && end_us[pin] <= now_us;
            REQUIRE(((over >> pin & 1) != 0) == is_due);
            if (is_due) end_us[pin] = 0;
        }
    }
}
