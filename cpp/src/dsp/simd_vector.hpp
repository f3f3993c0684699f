// The vector type of one SIMD level. Reached through simd_begin.hpp.
//
// Vec has the usual operators, also with a scalar; v[i] is a lane; a comparison gives a Mask with
// -1 where true; and `mask ? a : b` selects by lane.
#pragma once

#define BIRDCORE_INLINE [[gnu::always_inline]] inline

namespace birdcore::BIRDCORE_LEVEL {

using Vec = float __attribute__((vector_size(BIRDCORE_VECTOR_BYTES)));
using Mask = std::int32_t __attribute__((vector_size(BIRDCORE_VECTOR_BYTES)));
inline constexpr std::size_t kLanes = BIRDCORE_VECTOR_BYTES / sizeof(float);

BIRDCORE_INLINE Vec splat(float x) { return x - Vec{}; }

/// Loads and stores need no alignment.
BIRDCORE_INLINE Vec load(const float* from) {
    Vec v;
    std::memcpy(&v, from, sizeof v);
    return v;
}
BIRDCORE_INLINE void store(float* to, Vec v) { std::memcpy(to, &v, sizeof v); }

/// Keeps a loaded value in a register. Compilers otherwise load it again for each use.
BIRDCORE_INLINE Vec in_register(Vec v) {
#if defined(BIRDCORE_SIMD_AVX512) || defined(BIRDCORE_SIMD_AVX2)
    asm("" : "+v"(v));
#endif
    return v;
}

/// Both return `a` in lanes where either is NaN.
BIRDCORE_INLINE Vec min(Vec a, Vec b) { return b < a ? b : a; }
BIRDCORE_INLINE Vec max(Vec a, Vec b) { return b > a ? b : a; }

BIRDCORE_INLINE Vec abs(Vec v) { return (Vec)((Mask)v & 0x7fffffff); }

BIRDCORE_INLINE Vec sqrt(Vec v) {
#if defined(BIRDCORE_SIMD_AVX512)
    return _mm512_maskz_sqrt_ps(0xffff, v);
#elif defined(BIRDCORE_SIMD_AVX2)
    return _mm256_sqrt_ps(v);
#elif defined(BIRDCORE_SIMD_NEON)
    return vsqrtq_f32(v);
#elif defined(__x86_64__)
    return _mm_sqrt_ps(v);
#else
    return Vec{std::sqrt(v[0]), std::sqrt(v[1]), std::sqrt(v[2]), std::sqrt(v[3])};
#endif
}

/// a * b + c, fused where the CPU can.
BIRDCORE_INLINE Vec fma(Vec a, Vec b, Vec c) {
#if defined(BIRDCORE_SIMD_AVX512)
    return _mm512_fmadd_ps(a, b, c);
#elif defined(BIRDCORE_SIMD_AVX2)
    return _mm256_fmadd_ps(a, b, c);
#elif defined(BIRDCORE_SIMD_NEON)
    return vfmaq_f32(c, a, b);
#else
    return a * b + c;
#endif
}

/// The scalar form, for float and double.
template <typename Real>
BIRDCORE_INLINE Real fma(Real a, Real b, Real c) {
#if defined(BIRDCORE_SIMD_BASELINE)
    return a * b + c;
#else
    return std::fma(a, b, c);
#endif
}

/// a * b + c with a fused result on every level, for kernels that promise the same bits on every
/// CPU. The baseline goes through doubles, where the product is exact; rounding the sum twice
/// changes the last bit about once in 2^29 operations.
BIRDCORE_INLINE Vec fma_exact(Vec a, Vec b, Vec c) {
#if defined(BIRDCORE_SIMD_BASELINE)
    using Doubles = double __attribute__((vector_size(32)));
    return __builtin_convertvector(
        __builtin_convertvector(a, Doubles) * __builtin_convertvector(b, Doubles) +
            __builtin_convertvector(c, Doubles),
        Vec);
#else
    return fma(a, b, c);
#endif
}

/// Bit i is set when lane i of the mask is true.
BIRDCORE_INLINE unsigned lane_bits(Mask mask) {
#if defined(BIRDCORE_SIMD_AVX512)
    return _mm512_movepi32_mask((__m512i)mask);
#elif defined(BIRDCORE_SIMD_AVX2)
    return _mm256_movemask_ps((__m256)mask);
#elif defined(__x86_64__)
    return _mm_movemask_ps((__m128)mask);
#else
    return (mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8);
#endif
}

template <auto kSource, std::size_t... kLane>
BIRDCORE_INLINE Vec shuffle_lanes(Vec a, Vec b, std::index_sequence<kLane...>) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, kSource(kLane)...);
#else
    constexpr Mask kSources{static_cast<std::int32_t>(kSource(kLane))...};
    return __builtin_shuffle(a, b, kSources);
#endif
}

/// Lane i of the result is lane kSource(i) of a followed by b. kSource is a constexpr function.
template <auto kSource>
BIRDCORE_INLINE Vec shuffle(Vec a, Vec b) {
    return shuffle_lanes<kSource>(a, b, std::make_index_sequence<kLanes>{});
}

/// 0, 1, 2, ...
BIRDCORE_INLINE Vec lane_numbers() {
    static constexpr std::array<float, 16> kNumbers{0, 1, 2,  3,  4,  5,  6,  7,
                                                    8, 9, 10, 11, 12, 13, 14, 15};
    return load(kNumbers.data());
}

template <std::size_t kDistance>
constexpr std::size_t partner_lane(std::size_t i) {
    return i ^ kDistance;
}

/// The sum of the lanes, by repeated halving.
template <std::size_t kHalf = kLanes / 2>
BIRDCORE_INLINE float sum(Vec v) {
    if constexpr (kHalf == 0) {
        return v[0];
    } else {
        return sum<kHalf / 2>(v + shuffle<partner_lane<kHalf>>(v, v));
    }
}

}  // namespace birdcore::BIRDCORE_LEVEL
