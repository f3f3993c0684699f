// What the rig needs from the operating system.
#pragma once

#include <cstdint>

namespace birdcore {

/// Nanoseconds on a clock that is never set back.
std::int64_t monotonic_ns() noexcept;
/// Nanoseconds since 1970 UTC.
std::int64_t wall_ns() noexcept;

/// Asks for real-time scheduling of the calling thread, and says whether it now has it.
bool request_realtime_priority() noexcept;
/// Keeps the process's present pages out of swap, where that is allowed.
bool lock_memory() noexcept;

}  // namespace birdcore
