// Run-time choice between the compiled copies of each kernel.
#pragma once

#include <cstddef>
#include <new>
#include <string>
#include <vector>

namespace birdcore {

enum class SimdLevel { baseline, neon, avx2, avx512 };

std::string to_string(SimdLevel level);

/// The levels that this CPU can run, slowest first.
std::vector<SimdLevel> available_simd_levels();

/// The level that new processors get: the fastest, unless the environment variable BIRDCORE_SIMD
/// or set_simd_level names another.
SimdLevel simd_level();

/// Forces a level, by name, on processors built from now on. Throws if the CPU lacks it.
void set_simd_level(const std::string& name);

/// Floats in the widest vector. Arrays padded to a multiple of it suit every level.
inline constexpr std::size_t kMaxLanes = 16;

constexpr std::size_t round_up(std::size_t n, std::size_t multiple = kMaxLanes) {
    return (n + multiple - 1) / multiple * multiple;
}

/// Starts storage on a cache line, so that no vector load straddles two.
template <typename T>
struct AlignedAllocator {
    using value_type = T;
    static constexpr std::align_val_t kAlignment{64};
    AlignedAllocator() = default;
    template <typename U>
    AlignedAllocator(const AlignedAllocator<U>&) noexcept {}
    T* allocate(std::size_t n) {
        return static_cast<T*>(::operator new(n * sizeof(T), kAlignment));
    }
    void deallocate(T* p, std::size_t) noexcept { ::operator delete(p, kAlignment); }
    bool operator==(const AlignedAllocator&) const = default;
};

template <typename T>
using AlignedVector = std::vector<T, AlignedAllocator<T>>;

}  // namespace birdcore

// Declares `extern const Table name` in each level's namespace, for a *_kernels.cpp file to
// define, and `select_name()`, which a processor calls once, in its constructor.
// NOLINTBEGIN(bugprone-macro-parentheses)
// clang-format off
#if defined(__x86_64__)
#define BIRDCORE_DECLARE_KERNELS(Table, name)                    \
    namespace baseline { extern const Table name; }              \
    namespace avx2 { extern const Table name; }                  \
    namespace avx512 { extern const Table name; }                \
    inline const Table& select_##name() {                        \
        const SimdLevel level = simd_level();                    \
        if (level == SimdLevel::avx512) return avx512::name;     \
        return level == SimdLevel::avx2 ? avx2::name : baseline::name; \
    }
#elif defined(__aarch64__)
#define BIRDCORE_DECLARE_KERNELS(Table, name)                    \
    namespace neon { extern const Table name; }                  \
    inline const Table& select_##name() { return neon::name; }
#else
#define BIRDCORE_DECLARE_KERNELS(Table, name)                    \
    namespace baseline { extern const Table name; }              \
    inline const Table& select_##name() { return baseline::name; }
#endif
// clang-format on
// NOLINTEND(bugprone-macro-parentheses)
