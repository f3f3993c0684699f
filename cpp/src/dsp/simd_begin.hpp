// Opens the part of a *_kernels.cpp file that is compiled for one SIMD level; simd_end.hpp closes
// it. Include every ordinary header first, and keep all code inside birdcore::BIRDCORE_LEVEL.
//
// The instruction set is switched on by pragma, not by a compiler flag. With a flag, inline
// functions of the standard library would be compiled for it too, and the linker might hand that
// copy to a CPU that cannot run it.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <utility>

#if defined(__x86_64__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

// clang-format off
#if defined(BIRDCORE_SIMD_AVX512)
#define BIRDCORE_LEVEL avx512
#define BIRDCORE_VECTOR_BYTES 64
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl,avx512bw"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma,avx512f,avx512dq,avx512vl,avx512bw")
#endif
#elif defined(BIRDCORE_SIMD_AVX2)
#define BIRDCORE_LEVEL avx2
#define BIRDCORE_VECTOR_BYTES 32
#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif
#elif defined(BIRDCORE_SIMD_NEON)
#define BIRDCORE_LEVEL neon
#define BIRDCORE_VECTOR_BYTES 16
#else
#define BIRDCORE_LEVEL baseline
#define BIRDCORE_VECTOR_BYTES 16
#endif
// clang-format on

#include "dsp/simd_vector.hpp"
