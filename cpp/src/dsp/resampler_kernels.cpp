#include "dsp/resampler_kernels.hpp"

#include "dsp/simd_begin.hpp"
#include "dsp/simd_math.hpp"

namespace birdcore::BIRDCORE_LEVEL {
namespace {

// Unfused arithmetic has the same bits on every level, and costs little in so short a sum.
float filter(const float* samples, const float* taps, std::size_t n_taps, float fraction) {
    Sum16 total;
    for (std::size_t i = 0; i < n_taps; i += kMaxLanes) {
        for (std::size_t part = 0; part < kParts; ++part) {
            const std::size_t at = i + part * kLanes;
            Vec tap = load(taps + at);
            if (fraction != 0) tap += (load(taps + n_taps + at) - tap) * fraction;
            total.parts[part] += tap * load(samples + at);
        }
    }
    return sum(narrow(total));
}

}  // namespace

const ResamplerKernels resampler_kernels{filter};

}  // namespace birdcore::BIRDCORE_LEVEL

#include "dsp/simd_end.hpp"
