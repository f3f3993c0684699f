// A small test harness. `birdcore_tests WORD` runs the tests whose names contain WORD.
#pragma once

#include <cmath>
#include <cstddef>
#include <functional>
#include <stdexcept>
#include <string>

namespace check {

bool add_test(const char* name, void (*body)());
[[noreturn]] void fail(const char* file, int line, const std::string& what);
void near(double value, double expected, double tolerance, const char* file, int line,
          const char* expression);
void throws(const std::function<void()>& action, const char* words, const char* file, int line);

/// Heap allocations, by malloc or new, that this thread has made so far.
std::size_t allocations_so_far();

}  // namespace check

template <typename Action>
std::size_t count_allocations(Action&& action) {
    const std::size_t before = check::allocations_so_far();
    action();
    return check::allocations_so_far() - before;
}

/// Runs the body once for each level that this CPU has. Build processors inside it.
void for_each_simd_level(const std::function<void()>& body);

/// TEST(name_in_snake_case) { ... }
#define TEST(name)                                                        \
    static void test_##name();                                            \
    static const bool added_##name = check::add_test(#name, test_##name); \
    static void test_##name()

#define CHECK(...) ((__VA_ARGS__) ? void() : check::fail(__FILE__, __LINE__, #__VA_ARGS__))
#define CHECK_NEAR(value, expected, tolerance) \
    check::near(value, expected, tolerance, __FILE__, __LINE__, #value)
/// The expression must throw an exception whose message contains `words`.
#define CHECK_THROWS(expression, words) \
    check::throws([&] { static_cast<void>(expression); }, words, __FILE__, __LINE__)
