#include "trigger_box/commands.h"

#include <algorithm>
#include <array>
#include <bit>
#include <deque>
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
    return a.action == b.action && a.pins == b.pins && a.time_us == b.time_us &&
           a.n_pulses == b.n_pulses;
}

/// A command's bytes and its meaning, as docs/trigger-box.md gives them.
std::pair<std::string, Command> random_command(std::mt19937& rng) {
    const unsigned pin = 2 + rng() % 12;
    const auto pins = static_cast<PinSet>(1U << pin);
    const std::string letter(1, static_cast<char>('a' + pin));
    const auto width_us = static_cast<uint32_t>(100 + rng() % 999901);
    const std::array<std::pair<std::string, Command>, 9> choices{{
        {"?", {Action::kHello, 0, 0}},
        {"99", {Action::kIdentify, 0, 0}},
        {"0" + letter + "0", {Action::kMakeInput, pins, 0}},
        {"0" + letter + "1", {Action::kMakeOutput, pins, 0}},
        {"2" + letter + "0", {Action::kWriteLow, pins, 0}},
        {"2" + letter + "1", {Action::kWriteHigh, pins, 0}},
        {"W" + letter + std::to_string(width_us) + "\n", {Action::kSetWidth, pins, width_us}},
        {"V", {Action::kTellVersion, 0, 0}},
        {"T" + letter + std::to_string(width_us) + ",12\n",
         {Action::kSetTrain, pins, width_us, 12}},
    }};
    return choices[rng() % choices.size()];
}

/// Mostly bytes that mean something, so that deep states are reached.
std::string random_bytes(std::mt19937& rng, std::size_t n) {
    const std::string likely = "00112299WWT,chnob\n?";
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
        REQUIRE(command.time_us >= 100);
        REQUIRE(command.time_us <= 1000000);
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
                              "Wh5x00\n", "Wh4294968296\n", "Wh999999999999\n", "Th5000\n",
                              "Th5000,\n", "Th5000,1001\n", "Th99,2\n", "Th5000,1,1\n"}) {
        REQUIRE(parse(bytes).empty());
    }
}

TEST_CASE("firmware gives every edge of pulses and trains in order, as its clock wraps") {
    std::mt19937 rng(4);
    PulseTimers timers;
    std::array<Ticks, 14> width{}, period{};
    std::array<std::deque<Ticks>, 14> edges;  // those to come; an odd number while the pin is high
    const auto n_pulses = [](int pin) { return static_cast<uint16_t>(pin % 2 == 0 ? 1 : pin); };
    for (int pin = 2; pin <= 13; ++pin) {
        width[pin] = kTicksPerUs * (100 + rng() % 1000);
        period[pin] = width[pin] + kTicksPerUs * (100 + rng() % 1000);
        timers.set_width(1U << pin, width[pin] / kTicksPerUs);
        timers.set_train(1U << pin, period[pin] / kTicksPerUs, n_pulses(pin));
    }
    for (Ticks now = -500000, n_steps = 0; n_steps < 1000000; ++n_steps, ++now) {
        while (timers.is_due(now)) {
            const auto [pins, rises] = timers.take_edge();
            auto& coming = edges[std::countr_zero(pins)];
            REQUIRE((!coming.empty() && coming.front() == now));
            REQUIRE(rises == (coming.size() % 2 == 0));
            coming.pop_front();
        }
        while (timers.has_planning()) timers.plan();
        if (n_steps > 900000 || rng() % 500 != 0) continue;
        const auto pin = static_cast<int>(2 + rng() % 12);
        timers.start(1U << pin, now);
        while (timers.has_planning()) timers.plan();
        if (n_pulses(pin) > 1 && !edges[pin].empty()) continue;
        edges[pin] = {now + width[pin]};
        for (Ticks k = 1; k < n_pulses(pin); ++k) {
            edges[pin].push_back(now + k * period[pin]);
            edges[pin].push_back(now + k * period[pin] + width[pin]);
        }
    }
    REQUIRE(std::ranges::all_of(edges, [](const auto& coming) { return coming.empty(); }));
}
