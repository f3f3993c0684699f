#define BIRDCORE_BUILDING_C_API
#include <birdcore/birdcore.h>

#include <array>
#include <birdcore/detect/detector.hpp>
#include <birdcore/detect/detector_file.hpp>
#include <cstdio>
#include <exception>
#include <vector>

struct birdcore_detector {
    static constexpr std::size_t kMaxWaiting = 65536;

    birdcore::Detector detector;
    std::vector<birdcore_event> waiting = std::vector<birdcore_event>(kMaxWaiting);  // a ring
    std::size_t n_queued = 0, n_taken = 0;
};

namespace {

thread_local std::array<char, 1024> last_error{};

void set_error(const char* text) noexcept {
    std::snprintf(last_error.data(), last_error.size(), "%s", text);
}

}  // namespace

birdcore_detector* birdcore_detector_open(const char* path, double rate_hz) {
    set_error(path == nullptr ? "the path is NULL" : "");
    if (path == nullptr) return nullptr;
    try {
        const auto config = birdcore::load_detector_file(
            reinterpret_cast<const char8_t*>(path),
            [](const std::string& warning) { set_error(warning.c_str()); });
        return new birdcore_detector{birdcore::Detector(config, rate_hz)};
    } catch (const std::exception& error) {
        set_error(error.what());
        return nullptr;
    }
}

int32_t birdcore_detector_process(birdcore_detector* detector, const float* samples,
                                  int32_t n_samples, birdcore_event* events, int32_t max_events) {
    if (detector == nullptr || n_samples < 0 || max_events < 0 ||
        (samples == nullptr && n_samples > 0) || (events == nullptr && max_events > 0)) {
        set_error("birdcore_detector_process was given a NULL pointer or a negative count");
        return -1;
    }
    constexpr std::size_t kMaxWaiting = birdcore_detector::kMaxWaiting;
    birdcore_detector& self = *detector;
    bool lost = false;
    self.detector.process(
        {samples, static_cast<std::size_t>(n_samples)}, [&](const birdcore::Event& event) {
            lost = self.n_queued - self.n_taken == kMaxWaiting;
            if (lost) return;
            self.waiting[self.n_queued++ % kMaxWaiting] = {event.sample, event.target, event.score};
        });
    if (lost) {
        set_error("events were lost; give shorter blocks or more room for events");
        return -1;
    }
    int32_t n_written = 0;
    while (n_written < max_events && self.n_taken < self.n_queued) {
        events[n_written++] = self.waiting[self.n_taken++ % kMaxWaiting];
    }
    return n_written;
}

void birdcore_detector_reset(birdcore_detector* detector) {
    if (detector == nullptr) return;
    detector->detector.reset();
    detector->n_queued = detector->n_taken = 0;
}

void birdcore_detector_close(birdcore_detector* detector) { delete detector; }

const char* birdcore_detector_target(const birdcore_detector* detector, int32_t target) {
    if (detector == nullptr || target < 0) return nullptr;
    const auto& targets = detector->detector.config().targets;
    return target < std::ssize(targets) ? targets[target].name.c_str() : nullptr;
}

const char* birdcore_last_error(void) { return last_error.data(); }
