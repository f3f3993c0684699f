#include "dsp/resampler_kernels.hpp"

#include "dsp/simd_begin.hpp"
#include "dsp/simd_math.hpp"

namespace birdcore::BIRDCORE_LEVEL {
namespace {

float filter(const float* samples, const float* taps, std::size_t n_taps, float fraction) {
    Sum16 total;
    for (std::size_t i = 0; i < n_taps; i += kMaxLanes) {
        for (std::size_t part = 0; part < kParts; ++part) {
            const std::size_t at = i + part * kLanes;
            Vec tap = load(taps + at);
            if (fraction != 0)
                tap = fma_exact(load(taps + n_taps + at) - tap, splat(fraction), tap);
            total.parts[part] = fma_exact(tap, load(samples + at), total.parts[part]);
        }
    }
    return sum(narrow(total));
}

}  // namespace

const ResamplerKernels resampler_kernels{filter};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
