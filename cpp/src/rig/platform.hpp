// What the rig needs from the operating system.
#pragma once

#include <cstdint>
#include <memory>

namespace birdcore {

/// Nanoseconds on a clock that is never set back.
std::int64_t monotonic_ns() noexcept;
/// Nanoseconds since 1970 UTC.
std::int64_t wall_ns() noexcept;
/// Processor time that the calling thread has used. A system call: for measurements only.
std::int64_t thread_cpu_ns() noexcept;

/// Asks for real-time scheduling of the calling thread, and says whether it now has it.
bool request_realtime_priority() noexcept;
/// Keeps the process's present pages out of swap, where that is allowed.
bool lock_memory() noexcept;

/// A counting semaphore by which the audio thread wakes another without blocking.
class Wakeup {
public:
    Wakeup();
    ~Wakeup();
    Wakeup(const Wakeup&) = delete;
    Wakeup& operator=(const Wakeup&) = delete;

    void post() noexcept;
    /// Takes one post, waiting at most `timeout_s` for it. False if none came.
    bool wait_for(double timeout_s) noexcept;

private:
    struct Native;
    std::unique_ptr<Native> native_;
};

}  // namespace birdcore
