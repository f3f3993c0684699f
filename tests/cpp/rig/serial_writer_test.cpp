#ifndef _WIN32

#include "rig/board/serial_writer.hpp"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <array>
#include <string>

#include "testing.hpp"

using namespace birdcore;

namespace {

/// A connected pair of descriptors that stands in for a serial port.
struct Wire {
    std::array<int, 2> ends{};

    Wire() {
        REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends.data()) == 0);
        for (const int end : ends) fcntl(end, F_SETFL, O_NONBLOCK);
    }
    ~Wire() {
        for (const int end : ends) close(end);
    }

    std::string take() const {
        std::array<char, 4096> bytes{};
        const auto n = read(ends[1], bytes.data(), bytes.size());
        return {bytes.data(), n > 0 ? static_cast<std::size_t>(n) : 0};
    }
};

const SerialWriter::Config kPatient{{{2, 0.001}, {7, 0.001}, {8, 0.001}, {13, 0.001}}, 600};

template <typename Condition>
void wait_until(Condition condition) {
    for (int i = 0; i < 60000 && !condition(); ++i) usleep(1000);
    REQUIRE(condition());
}

}  // namespace

TEST_CASE("serial writer threads send one byte per trigger without allocating", "[threads]") {
    const Wire wire;
    SerialWriter writer(kPatient);
    writer.attach(wire.ends[0], BoardSketch::birdcore);
    const auto n_allocations = count_allocations([&] {
        for (const int pin : {2, 7, 8, 13, 7, 9, -1, 99}) writer.trigger(pin);
    });
    writer.detach();
    REQUIRE(n_allocations == 0);
    REQUIRE(wire.take() == "\xC1\xE0\x81\xA0\xE0");
    REQUIRE(writer.counts().n_sent == 5);
    REQUIRE(writer.counts().n_dropped == 3);
}

TEST_CASE("serial writer threads end a gardner pulse before they stop", "[threads]") {
    const Wire wire;
    SerialWriter writer({{{7, 0.02}}, 600});
    writer.attach(wire.ends[0], BoardSketch::gardner);
    const auto start = std::chrono::steady_clock::now();
    writer.trigger(7);
    writer.detach();
    REQUIRE(std::chrono::steady_clock::now() - start >= std::chrono::milliseconds(20));
    REQUIRE(wire.take() == "2h12h0");
}

TEST_CASE("serial writer threads account for every trigger across reconnections", "[threads]") {
    const Wire wire;
    SerialWriter writer(kPatient);
    std::atomic<bool> done{false};
    std::thread audio([&] {
        for (int i = 0; i < 100; ++i, usleep(50)) writer.trigger(7);
        done = true;
    });
    while (!done) {
        writer.attach(wire.ends[0], BoardSketch::birdcore);
        usleep(500);
        writer.detach();
    }
    audio.join();
    writer.detach();
    REQUIRE(writer.counts().n_sent + writer.counts().n_dropped == 100);
    REQUIRE(std::ssize(wire.take()) == writer.counts().n_sent);
}

TEST_CASE("serial writer threads say which triggers were dropped", "[threads]") {
    const Wire wire;
    for (const double max_age_s : {600.0, 1e-9}) {
        SerialWriter writer({{{7, 0.001}}, max_age_s});
        writer.attach(wire.ends[0], BoardSketch::birdcore);
        const auto ticket = writer.trigger(7);
        REQUIRE(ticket);
        REQUIRE(writer.was_dropped(*ticket) == (max_age_s < 1));
        writer.detach();
        REQUIRE(wire.take().size() == (max_age_s < 1 ? 0 : 1));
    }
}

TEST_CASE("serial writer threads give up a port that fails", "[threads]") {
    SerialWriter writer(kPatient);
    writer.attach(-1, BoardSketch::birdcore);
    const auto ticket = writer.trigger(7);
    wait_until([&] { return !writer.connected(); });
    REQUIRE(ticket);
    REQUIRE(writer.was_dropped(*ticket));
    REQUIRE(!writer.trigger(7));
    REQUIRE(writer.counts().n_sent == 0);
    REQUIRE(writer.counts().n_dropped == 2);
}

#ifdef __linux__  // where a socket reports unread bytes as a serial driver reports unsent ones
TEST_CASE("serial writer threads give up a port that stalls", "[threads]") {
    const Wire wire;
    SerialWriter writer({{{7, 0.001}}, 0.01});
    writer.attach(wire.ends[0], BoardSketch::birdcore);
    writer.ping();
    wait_until([&] { return !writer.connected(); });
    REQUIRE(wire.take() == "?");
}
#endif

#endif
