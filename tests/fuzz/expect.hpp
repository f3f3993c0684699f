#pragma once

#include <cstdio>
#include <cstdlib>

/// Makes a broken promise a crash, which the fuzzer saves with its input.
inline void expect(bool holds, const char* promise) {
    if (holds) return;
    std::fprintf(stderr, "broken promise: %s\n", promise);
    std::abort();
}
