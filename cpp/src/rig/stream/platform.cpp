#include "rig/stream/platform.hpp"

#include <chrono>

#ifdef _WIN32
#include <windows.h>
#else
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#endif
#ifdef __APPLE__
#include <mach/mach.h>
#endif

namespace birdcore {
namespace {

template <class Clock>
std::int64_t now_ns() noexcept {
    return std::chrono::nanoseconds(Clock::now().time_since_epoch()).count();
}

}  // namespace

std::int64_t monotonic_ns() noexcept { return now_ns<std::chrono::steady_clock>(); }
std::int64_t wall_ns() noexcept { return now_ns<std::chrono::system_clock>(); }

#ifdef _WIN32

bool request_realtime_priority() noexcept {
    return SetThreadPriority(GetCurrentThread(), THREAD_PRIORITY_TIME_CRITICAL) != 0;
}

bool lock_memory() noexcept { return false; }

#elif defined(__APPLE__)

bool request_realtime_priority() noexcept {
    // Core Audio's threads already have a time-constraint policy, which SCHED_FIFO would replace.
    thread_time_constraint_policy_data_t policy{};
    mach_msg_type_number_t count = THREAD_TIME_CONSTRAINT_POLICY_COUNT;
    boolean_t is_default = 0;
    const kern_return_t result =
        thread_policy_get(pthread_mach_thread_np(pthread_self()), THREAD_TIME_CONSTRAINT_POLICY,
                          reinterpret_cast<thread_policy_t>(&policy), &count, &is_default);
    if (result == KERN_SUCCESS && !is_default) return true;
    sched_param priority{};
    priority.sched_priority = sched_get_priority_max(SCHED_FIFO);
    return pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) == 0;
}

bool lock_memory() noexcept { return false; }

#else

bool request_realtime_priority() noexcept {
    int policy = 0;
    sched_param priority{};
    pthread_getschedparam(pthread_self(), &policy, &priority);
    policy &= ~SCHED_RESET_ON_FORK;
    if (policy == SCHED_FIFO || policy == SCHED_RR) return true;  // JACK has chosen already
    priority.sched_priority = 45;  // below the kernel's interrupt threads, which run at 50
    return pthread_setschedparam(pthread_self(), SCHED_FIFO, &priority) == 0;
}

bool lock_memory() noexcept { return mlockall(MCL_CURRENT | MCL_ONFAULT) == 0; }

#endif

}  // namespace birdcore
