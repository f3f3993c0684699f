// Closes what simd_begin.hpp opened.
#pragma once

#if defined(BIRDCORE_SIMD_AVX512) || defined(BIRDCORE_SIMD_AVX2)
#if defined(__clang__)
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif
#endif
