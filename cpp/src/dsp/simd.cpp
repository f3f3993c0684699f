#include "dsp/simd.hpp"

#include <atomic>
#include <cstdlib>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

SimdLevel level_named(const std::string& name) {
    std::string choices;
    for (const SimdLevel level : available_simd_levels()) {
        if (to_string(level) == name) return level;
        choices += (choices.empty() ? "" : ", ") + to_string(level);
    }
    throw std::invalid_argument(
        message("BIRDCORE_SIMD: this CPU has no level '", name, "'; it has ", choices));
}

std::atomic<SimdLevel>& chosen_level() {
    static std::atomic<SimdLevel> level = [] {
        const char* forced = std::getenv("BIRDCORE_SIMD");
        return forced != nullptr && *forced != '\0' ? level_named(forced)
                                                    : available_simd_levels().back();
    }();
    return level;
}

}  // namespace

std::string to_string(SimdLevel level) {
    constexpr std::array kNames{"baseline", "neon", "avx2", "avx512"};
    return kNames.at(static_cast<std::size_t>(level));
}

std::vector<SimdLevel> available_simd_levels() {
#if defined(__x86_64__)
    __builtin_cpu_init();
    std::vector levels{SimdLevel::baseline};
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return levels;
    levels.push_back(SimdLevel::avx2);
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw")) {
        levels.push_back(SimdLevel::avx512);
    }
    return levels;
#elif defined(__aarch64__)
    return {SimdLevel::neon};
#else
    return {SimdLevel::baseline};
#endif
}

SimdLevel simd_level() { return chosen_level().load(); }

void set_simd_level(const std::string& name) { chosen_level().store(level_named(name)); }

}  // namespace birdcore
