#include "check.hpp"

#include <cstdio>
#include <string_view>
#include <vector>

#include "dsp/require.hpp"
#include "dsp/simd.hpp"

using birdcore::message;

namespace {

struct Test {
    const char* name;
    void (*body)();
};

/// Not a std::exception, so that neither the library nor CHECK_THROWS can swallow it.
struct Failure {
    std::string what;
};

std::vector<Test>& tests() {
    static std::vector<Test> all;
    return all;
}

bool passes(const Test& test) {
    std::string what;
    try {
        test.body();
        return true;
    } catch (const Failure& failure) {
        what = failure.what;
    } catch (const std::exception& error) {
        what = message("threw: ", error.what());
    }
    std::printf("FAILED %s [%s]\n  %s\n", test.name, to_string(birdcore::simd_level()).c_str(),
                what.c_str());
    return false;
}

}  // namespace

bool check::add_test(const char* name, void (*body)()) {
    tests().push_back({name, body});
    return true;
}

void check::fail(const char* file, int line, const std::string& what) {
    // NOLINTNEXTLINE(bugprone-std-exception-baseclass)
    throw Failure{message(file, ":", line, ": ", what)};
}

void check::near(double value, double expected, double tolerance, const char* file, int line,
                 const char* expression) {
    if (std::abs(value - expected) <= tolerance) return;
    fail(file, line, message(expression, " is ", value, ", not ", expected, " +- ", tolerance));
}

void check::throws(const std::function<void()>& action, const char* words, const char* file,
                   int line) {
    try {
        action();
    } catch (const std::exception& error) {
        if (std::string_view(error.what()).find(words) != std::string_view::npos) return;
        fail(file, line, message("'", error.what(), "' lacks '", words, "'"));
    }
    fail(file, line, "nothing was thrown");
}

void for_each_simd_level(const std::function<void()>& body) {
    const auto original = birdcore::simd_level();
    for (const auto level : birdcore::available_simd_levels()) {
        birdcore::set_simd_level(to_string(level));
        body();
    }
    birdcore::set_simd_level(to_string(original));
}

int main(int argc, char** argv) {
    const std::string_view word = argc > 1 ? argv[1] : "";
    const std::string level = to_string(birdcore::simd_level());
    int n_passed = 0, n_failed = 0;
    for (const Test& test : tests()) {
        if (std::string_view(test.name).find(word) == std::string_view::npos) continue;
        birdcore::set_simd_level(level);
        ++(passes(test) ? n_passed : n_failed);
    }
    std::printf("%d passed, %d failed\n", n_passed, n_failed);
    return n_failed == 0 && n_passed > 0 ? 0 : 1;
}
