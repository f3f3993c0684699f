#include <atomic>
#include <cmath>
#include <thread>
#include <vector>

#include "check.hpp"
#include "rig/audio_processor.hpp"
#include "rig/audio_tap.hpp"
#include "rig/platform.hpp"
#include "rig/spsc_queue.hpp"
#include "rig/stream_clock.hpp"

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

TEST(rig_queue_keeps_order_across_threads) {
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
    for (int i = 0; i < kCount; ++i) CHECK(received[i] == i);
}

TEST(rig_queue_takes_all_or_nothing) {
    SpscQueue<int> queue(4);
    const std::vector<int> three{1, 2, 3};
    CHECK(queue.push(std::span(three)) && !queue.push(std::span(three)));
    CHECK(queue.size() == 3 && queue.push(4) && !queue.push(5));
}

TEST(rig_wakeup_counts_posts_across_threads) {
    Wakeup wakeup;
    CHECK(!wakeup.wait_for(0.001));
    std::thread([&] { wakeup.post(); }).join();
    CHECK(wakeup.wait_for(60) && !wakeup.wait_for(0));
}

TEST(rig_tap_keeps_positions_when_it_overflows) {
    AudioTap tap(8192, 1);
    std::vector<float> heard;
    for (int piece = 1; piece <= 40; ++piece) {
        tap.push(std::vector<float>(1000, static_cast<float>(piece)));
        if (piece < 12) continue;  // the recorder is stuck
        for (const float value : tap.take()) heard.push_back(value);
    }
    CHECK(heard.size() == 40000 && tap.n_missed() >= 4000);
    CHECK(std::ranges::count(heard, 0.0F) == tap.n_missed());
    for (int i = 0; i < 40000; ++i) CHECK(heard[i] == 0 || int(heard[i]) == (i / 1000) + 1);
}

TEST(rig_clock_ignores_jitter_and_crystal_drift) {
    for (const double period_s : {0.010003, 0.009997}) {
        FakeDevice device;
        device.run(50000, period_s);
        CHECK(device.dropouts.empty() && device.clock.lost_samples() == 0);
    }
}

TEST(rig_clock_measures_gaps_with_and_without_a_flag) {
    for (const bool flagged : {true, false}) {
        FakeDevice device;
        for (int n_gaps = 1; n_gaps <= 20; ++n_gaps) {
            device.run(333);
            device.time_s += 0.123;
            device.block(0.02, flagged);  // the first block after a gap is also served late
            device.run(300);
            CHECK(std::ssize(device.dropouts) == n_gaps);
            CHECK(device.dropouts.back().lost_samples == 123);
            CHECK(device.clock.lost_samples() == 123 * n_gaps);
        }
    }
}

TEST(rig_clock_counts_a_late_block_as_a_dropout_without_loss) {
    FakeDevice device;
    device.run(100);
    device.block(0.03, true);
    device.run(100);
    CHECK(device.dropouts.size() == 1 && device.clock.lost_samples() == 0);
}

TEST(rig_callback_stops_on_the_exact_frame_and_counts_flags) {
    Copier copier;
    copier.ask_for_realtime(false);
    copier.stop_after(650);
    const std::vector<float> input(300, 1);
    std::vector<float> output(300, 9);
    const auto call = [&](unsigned long flags) {
        return AudioProcessor::portaudio_callback(input.data(), output.data(), 300, nullptr, flags,
                                                  static_cast<AudioProcessor*>(&copier));
    };
    CHECK(call(0) == 0 && call(0) == 0 && call(2) == 1);
    CHECK(output[49] == 1 && output[50] == 0 && output[299] == 0);
    copier.interrupt();  // a dropout just before the end counts too
    const StreamStatus status = copier.status();
    CHECK(status.n_samples == 650 && status.finished && status.n_dropouts == 1 && !status.realtime);
}
