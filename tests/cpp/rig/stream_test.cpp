#include <atomic>
#include <cmath>
#include <thread>
#include <vector>

#include "rig/engine/audio_tap.hpp"
#include "rig/stream/audio_processor.hpp"
#include "rig/stream/spsc_queue.hpp"
#include "rig/stream/stream_clock.hpp"
#include "testing.hpp"

using namespace birdcore;

namespace {

/// A device at 1000 Hz with blocks of 10 ms, on a clock that the test controls.
struct FakeDevice {
    StreamClock clock{1000};
    std::vector<Dropout> dropouts;
    std::int64_t sample = 0;
    double time_s = 50;

    void block(double late_s = 0, bool flagged = false, double period_s = 0.01) {
        if (const auto dropout = clock.update(sample, time_s + late_s, flagged)) {
            dropouts.push_back(*dropout);
        }
        sample += 10;
        time_s += period_s;
    }
    void run(int n_blocks, double period_s = 0.01) {
        for (int i = 0; i < n_blocks; ++i) block(i % 7 == 3 ? 0.004 : 0, false, period_s);
    }
};

class Copier final : public AudioProcessor {
public:
    Copier() : AudioProcessor({1000, 1, 1}) {}

private:
    void process(const AudioBlock& block) noexcept override {
        std::copy_n(block.input, block.n_frames, block.output);
    }
    void reset() noexcept override {}
};

}  // namespace

TEST_CASE("rig queue keeps order across threads", "[threads]") {
    constexpr int kCount = 30000;
    SpscQueue<int> queue(1000);
    std::thread producer([&] {
        for (int next = 0; next < kCount; next += 3) {
            const std::vector<int> two{next + 1, next + 2};
            while (!queue.push(next)) std::this_thread::yield();
            while (!queue.push(std::span(two))) std::this_thread::yield();
        }
    });
    std::vector<int> received;
    for (std::vector<int> some(7); received.size() < kCount;) {
        if (int one = 0; queue.pop(one)) received.push_back(one);
        const std::size_t n = queue.pop(std::span(some));
        received.insert(received.end(), some.data(), some.data() + n);
        if (n == 0) std::this_thread::yield();
    }
    producer.join();
    for (int i = 0; i < kCount; ++i) REQUIRE(received[i] == i);
}

TEST_CASE("rig queue takes all or nothing") {
    SpscQueue<int> queue(4);
    const std::vector<int> three{1, 2, 3};
    REQUIRE(queue.push(std::span(three)));
    REQUIRE(!queue.push(std::span(three)));
    REQUIRE(queue.size() == 3);
    REQUIRE(queue.push(4));
    REQUIRE(!queue.push(5));
}

TEST_CASE("rig tap keeps positions when it overflows") {
    AudioTap tap(8192, 1);
    std::vector<float> heard;
    for (int piece = 1; piece <= 40; ++piece) {
        tap.push(std::vector<float>(1000, static_cast<float>(piece)));
        if (piece < 12) continue;  // the recorder is stuck
        for (const float value : tap.take()) heard.push_back(value);
    }
    REQUIRE(heard.size() == 40000);
    REQUIRE(tap.n_missed() >= 4000);
    REQUIRE(std::ranges::count(heard, 0.0F) == tap.n_missed());
    for (int i = 0; i < 40000; ++i) REQUIRE((heard[i] == 0 || int(heard[i]) == (i / 1000) + 1));
}

TEST_CASE("rig clock ignores jitter and crystal drift") {
    for (const double period_s : {0.010003, 0.009997}) {
        FakeDevice device;
        device.run(50000, period_s);
        REQUIRE(device.dropouts.empty());
        REQUIRE(device.clock.lost_samples() == 0);
    }
}

TEST_CASE("rig clock measures gaps with and without a flag") {
    for (const bool flagged : {true, false}) {
        FakeDevice device;
        for (int n_gaps = 1; n_gaps <= 20; ++n_gaps) {
            device.run(333);
            device.time_s += 0.123;
            device.block(0.02, flagged);  // the first block after a gap is also served late
            device.run(300);
            REQUIRE(std::ssize(device.dropouts) == n_gaps);
            REQUIRE(device.dropouts.back().lost_samples == 123);
            REQUIRE(device.clock.lost_samples() == 123 * n_gaps);
        }
    }
}

TEST_CASE("rig clock counts a late block as a dropout without loss") {
    FakeDevice device;
    device.run(100);
    device.block(0.03, true);
    device.run(100);
    REQUIRE(device.dropouts.size() == 1);
    REQUIRE(device.clock.lost_samples() == 0);
}

TEST_CASE("rig callback stops on the exact frame and counts flags") {
    Copier copier;
    copier.ask_for_realtime(false);
    copier.stop_after(650);
    const std::vector<float> input(300, 1);
    std::vector<float> output(300, 9);
    const auto call = [&](unsigned long flags) {
        return AudioProcessor::portaudio_callback(input.data(), output.data(), 300, nullptr, flags,
                                                  static_cast<AudioProcessor*>(&copier));
    };
    REQUIRE(call(0) == 0);
    REQUIRE(call(0) == 0);
    REQUIRE(call(2) == 1);
    REQUIRE(output[49] == 1);
    REQUIRE(output[50] == 0);
    REQUIRE(output[299] == 0);
    copier.interrupt();  // a dropout just before the end counts too
    const StreamStatus status = copier.status();
    REQUIRE(status.n_samples == 650);
    REQUIRE(copier.finished());
    REQUIRE(status.n_dropouts == 1);
    REQUIRE(!status.realtime);
}
