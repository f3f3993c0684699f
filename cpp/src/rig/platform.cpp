#include "rig/platform.hpp"

#include <chrono>

#ifdef _WIN32
#include <windows.h>

#include <climits>
#else
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>

#include <cerrno>
#include <ctime>
#ifdef __APPLE__
#include <dispatch/dispatch.h>
#include <mach/mach.h>
#else
#include <semaphore.h>
#endif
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

std::int64_t thread_cpu_ns() noexcept {
    FILETIME created, exited, kernel, user;
    GetThreadTimes(GetCurrentThread(), &created, &exited, &kernel, &user);
    const auto ticks = [](FILETIME time) {
        return (static_cast<std::int64_t>(time.dwHighDateTime) << 32) | time.dwLowDateTime;
    };
    return 100 * (ticks(kernel) + ticks(user));
}

bool request_realtime_priority() noexcept {
    return SetThreadPriority(GetCurrentThread(), THREAD_PRIORITY_TIME_CRITICAL) != 0;
}

bool lock_memory() noexcept { return false; }

struct Wakeup::Native {
    HANDLE semaphore = CreateSemaphoreW(nullptr, 0, LONG_MAX, nullptr);
};
Wakeup::Wakeup() : native_(std::make_unique<Native>()) {}
Wakeup::~Wakeup() { CloseHandle(native_->semaphore); }
void Wakeup::post() noexcept { ReleaseSemaphore(native_->semaphore, 1, nullptr); }
bool Wakeup::wait_for(double timeout_s) noexcept {
    const auto timeout_ms = static_cast<DWORD>(timeout_s * 1e3 + 0.999);
    return WaitForSingleObject(native_->semaphore, timeout_ms) == WAIT_OBJECT_0;
}

#else

constexpr std::int64_t kSecondNs = 1'000'000'000;

std::int64_t thread_cpu_ns() noexcept {
    timespec time{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return (time.tv_sec * kSecondNs) + time.tv_nsec;
}

#ifdef __APPLE__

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

struct Wakeup::Native {
    dispatch_semaphore_t semaphore = dispatch_semaphore_create(0);
};
Wakeup::Wakeup() : native_(std::make_unique<Native>()) {}
Wakeup::~Wakeup() { dispatch_release(native_->semaphore); }
void Wakeup::post() noexcept { dispatch_semaphore_signal(native_->semaphore); }
bool Wakeup::wait_for(double timeout_s) noexcept {
    const auto deadline =
        dispatch_time(DISPATCH_TIME_NOW, static_cast<std::int64_t>(timeout_s * kSecondNs));
    return dispatch_semaphore_wait(native_->semaphore, deadline) == 0;
}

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

struct Wakeup::Native {
    sem_t semaphore;
};
Wakeup::Wakeup() : native_(std::make_unique<Native>()) { sem_init(&native_->semaphore, 0, 0); }
Wakeup::~Wakeup() { sem_destroy(&native_->semaphore); }
void Wakeup::post() noexcept { sem_post(&native_->semaphore); }
bool Wakeup::wait_for(double timeout_s) noexcept {
    const std::int64_t end_ns = wall_ns() + static_cast<std::int64_t>(timeout_s * kSecondNs);
    timespec deadline{};
    deadline.tv_sec = end_ns / kSecondNs;
    deadline.tv_nsec = end_ns % kSecondNs;
    while (sem_timedwait(&native_->semaphore, &deadline) != 0) {
        if (errno != EINTR) return false;
    }
    return true;
}

#endif
#endif

}  // namespace birdcore
