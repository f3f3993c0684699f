// Catch2, and what the tests of a real-time core need beyond it.
#pragma once

#define CATCH_CONFIG_ENABLE_OPTIONAL_STRINGMAKER
#include <catch2/catch.hpp>
#include <cmath>
#include <cstddef>
#include <functional>
#include <string>

using Catch::Matchers::Contains;
using Catch::Matchers::WithinAbs;

/// Heap allocations, by malloc or new, that this thread has made so far.
std::size_t allocations_so_far();

/// Keep assertions out of the action: Catch2 allocates.
template <typename Action>
std::size_t count_allocations(Action&& action) {
    const std::size_t before = allocations_so_far();
    action();
    return allocations_so_far() - before;
}

/// Runs the body once for each level that this CPU has. Build processors inside it.
void for_each_simd_level(const std::function<void()>& body);
