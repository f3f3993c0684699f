// Counts heap allocations per thread. Where it can, it counts malloc, which Eigen calls directly.
#include <cstdlib>
#include <new>
#include <vector>

#include "dsp/simd.hpp"
#include "testing.hpp"

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZER_OWNS_MALLOC
#elif defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define SANITIZER_OWNS_MALLOC
#endif
#endif

namespace {
thread_local std::size_t n_allocations = 0;
}

std::size_t allocations_so_far() { return n_allocations; }

// NOLINTBEGIN(bugprone-reserved-identifier)
#if defined(SANITIZER_OWNS_MALLOC)
#define COUNTS_MALLOC
extern "C" int __sanitizer_install_malloc_and_free_hooks(void (*)(const volatile void*, size_t),
                                                         void (*)(const volatile void*));
static const int hooks = __sanitizer_install_malloc_and_free_hooks(
    [](const volatile void*, size_t) { ++n_allocations; }, [](const volatile void*) {});

#elif defined(__GLIBC__)
#define COUNTS_MALLOC
#pragma GCC visibility push(default)
extern "C" {
void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);
void* malloc(size_t size) noexcept { return ++n_allocations, __libc_malloc(size); }
void* calloc(size_t n, size_t size) noexcept { return ++n_allocations, __libc_calloc(n, size); }
void* realloc(void* p, size_t size) noexcept { return ++n_allocations, __libc_realloc(p, size); }
void* aligned_alloc(size_t alignment, size_t size) noexcept {
    return ++n_allocations, __libc_memalign(alignment, size);
}
}
#pragma GCC visibility pop

#else
void* operator new(std::size_t size) {
    ++n_allocations;
    if (void* p = std::malloc(size > 0 ? size : 1)) return p;
    throw std::bad_alloc();
}
void operator delete(void* p) noexcept { std::free(p); }
void operator delete(void* p, std::size_t) noexcept { std::free(p); }
#endif
// NOLINTEND(bugprone-reserved-identifier)

TEST_CASE("the allocation counter counts") {
    static void* volatile escaped = nullptr;  // keeps the compiler from removing the allocations
    REQUIRE(count_allocations([] {}) == 0);
    REQUIRE(count_allocations([] { escaped = std::vector<int>(9).data(); }) == 1);
#if defined(COUNTS_MALLOC)
    REQUIRE(count_allocations([] { escaped = birdcore::AlignedVector<float>(9).data(); }) == 1);
    REQUIRE(count_allocations([] { escaped = std::malloc(9); }) == 1);
    std::free(escaped);
#endif
}
