// The activations of a network's layers. Include after simd_begin.hpp.
#pragma once

#include "dsp/simd_math.hpp"

namespace birdcore::BIRDCORE_LEVEL {

BIRDCORE_INLINE Vec apply(NetworkLayer::Activation activation, Vec x) {
    using enum NetworkLayer::Activation;
    switch (activation) {
        case tanh:
            return BIRDCORE_LEVEL::tanh(x);
        case logistic:
            return BIRDCORE_LEVEL::logistic(x);
        case saturating:
            return min(max(x, Vec{}), splat(1));
        case relu:
            return max(x, Vec{});
        case linear:
            break;
    }
    return x;
}

}  // namespace birdcore::BIRDCORE_LEVEL
