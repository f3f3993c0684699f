// Elementary functions and sums that give the same bits on every SIMD level.
// Include after simd_begin.hpp.
#pragma once

namespace birdcore::BIRDCORE_LEVEL {

/// Natural logarithm. NaN for zero, denormal, negative and non-finite input.
BIRDCORE_INLINE Vec log(Vec x) {
    // x = m 2^e with m in [1/sqrt 2, sqrt 2), and ln m = 2 atanh((m - 1) / (m + 1)).
    constexpr std::int32_t kBitsOfSqrtHalf = 0x3f3504f3;
    const Mask bits = (Mask)abs(x);
    const Mask exponent = (bits - kBitsOfSqrtHalf) >> 23;
    const Vec m = (Vec)(((bits - kBitsOfSqrtHalf) & 0x007fffff) + kBitsOfSqrtHalf);
    const Vec s = (m - 1.0F) / (m + 1.0F);
    const Vec s2 = s * s;
    const Vec series = fma_exact(fma_exact(splat(2.0F / 7), s2, splat(2.0F / 5)), s2 * s2,
                                 fma_exact(splat(2.0F / 3), s2, splat(2.0F)));
    const Vec y = fma_exact(series, s, __builtin_convertvector(exponent, Vec) * 0.693147181F);
    const Vec nan = splat(std::numeric_limits<float>::quiet_NaN());
    return x >= std::numeric_limits<float>::min() ? y + x * 0.0F : nan;
}

/// e^x, with x clamped to +-80. NaN stays NaN.
BIRDCORE_INLINE Vec exp(Vec x) {
    // x = n ln 2 + r. Adding 1.5 * 2^23 rounds to the integer n and leaves it in the low bits.
    constexpr float kRounder = 12582912.0F;
    x = min(max(x, splat(-80)), splat(80));
    const Vec rounded = fma_exact(x, splat(1.44269504F), splat(kRounder));
    const Vec r = fma_exact(rounded - kRounder, splat(-0.693147181F), x);
    const Vec r2 = r * r;
    const Vec high =
        fma_exact(r2, splat(1.0F / 720), fma_exact(r, splat(1.0F / 120), splat(1.0F / 24)));
    const Vec low = fma_exact(r2, fma_exact(r, splat(1.0F / 6), splat(0.5F)), r + 1.0F);
    const Mask power_of_two = (((Mask)rounded + 127) & 0xff) << 23;
    return fma_exact(r2 * r2, high, low) * (Vec)power_of_two;
}

BIRDCORE_INLINE Vec tanh(Vec x) { return 1.0F - 2.0F / (exp(x + x) + 1.0F); }
BIRDCORE_INLINE Vec logistic(Vec x) { return 1.0F / (exp(-x) + 1.0F); }

/// Vectors that together hold 16 lanes.
inline constexpr std::size_t kParts = 16 / kLanes;

/// 16 partial sums, whatever the vector width. Element i of a long sum goes to lane i % 16 and the
/// lanes are added by halving, so the order of additions is the same on every level.
struct Sum16 {
    Vec parts[kParts] = {};
};

BIRDCORE_INLINE Vec narrow(const Sum16& s) {
    if constexpr (kParts == 4) {
        return (s.parts[0] + s.parts[2 % kParts]) + (s.parts[1 % kParts] + s.parts[3 % kParts]);
    } else if constexpr (kParts == 2) {
        return s.parts[0] + s.parts[1 % kParts];
    } else {
        return s.parts[0];
    }
}

template <std::size_t kRun, std::size_t kOffset>
constexpr std::size_t alternate_runs(std::size_t i) {
    return i / kRun * 2 * kRun + i % kRun + kOffset;
}

/// Cuts a and b into runs of kRun lanes and adds neighbouring runs.
template <std::size_t kRun>
BIRDCORE_INLINE Vec add_runs(Vec a, Vec b) {
    return shuffle<alternate_runs<kRun, 0>>(a, b) + shuffle<alternate_runs<kRun, kRun>>(a, b);
}

/// The totals of four sums, in lanes 0 to 3.
BIRDCORE_INLINE Vec totals(const Sum16& a, const Sum16& b, const Sum16& c, const Sum16& d) {
    Vec v = add_runs<kLanes / 4>(add_runs<kLanes / 2>(narrow(a), narrow(b)),
                                 add_runs<kLanes / 2>(narrow(c), narrow(d)));
    if constexpr (kLanes == 16) v = add_runs<2>(v, v);
    if constexpr (kLanes >= 8) v = add_runs<1>(v, v);
    return v;
}

}  // namespace birdcore::BIRDCORE_LEVEL
