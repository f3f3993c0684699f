#define CATCH_CONFIG_MAIN
#include "dsp/simd.hpp"
#include "testing.hpp"

void for_each_simd_level(const std::function<void()>& body) {
    struct RestoreLevel {
        std::string original = to_string(birdcore::simd_level());
        ~RestoreLevel() { birdcore::set_simd_level(original); }
    } const restore;
    for (const auto level : birdcore::available_simd_levels()) {
        INFO("SIMD level " << to_string(level));
        birdcore::set_simd_level(to_string(level));
        body();
    }
}
