#include "pitch/range.hpp"

#include <algorithm>

#include "dsp/require.hpp"

namespace birdcore::pitch {

Range checked_range(double rate_hz, Range wanted, double default_min_hz) {
    constexpr double kLowestHz = 40, kDefaultMaxHz = 11000;
    constexpr double kWidestRatio = 500;  // bounds the number of lags, and so time and memory
    require(rate_hz >= 4000 && rate_hz <= 1e6, "cannot track pitch at a sample rate of ", rate_hz,
            " Hz; use 4000 Hz to 1 MHz");
    // Interpolation between samples needs room for its filter below the Nyquist frequency.
    const double highest_hz = std::floor(0.42 * rate_hz);
    const Range range{wanted.min_hz == 0 ? default_min_hz : wanted.min_hz,
                      wanted.max_hz == 0 ? std::min(kDefaultMaxHz, highest_hz) : wanted.max_hz};
    require(range.min_hz >= kLowestHz, "min_hz is ", range.min_hz, "; use at least ", kLowestHz);
    require(range.max_hz <= highest_hz && range.min_hz < highest_hz, "a sample rate of ", rate_hz,
            " Hz cannot hold a pitch of ", std::max(range.max_hz, range.min_hz),
            " Hz; use a range within ", kLowestHz, " to ", highest_hz, " Hz, such as min_hz ",
            kDefaultMinHz, " and max_hz ", highest_hz);
    require(range.max_hz > range.min_hz, "max_hz is ", range.max_hz, " and min_hz is ",
            range.min_hz, "; use a max_hz above min_hz, up to ", highest_hz);
    require(range.max_hz <= kWidestRatio * range.min_hz, "the range from min_hz ", range.min_hz,
            " to max_hz ", range.max_hz, " is too wide; use a min_hz of at least ",
            std::ceil(range.max_hz / kWidestRatio));
    return range;
}

}  // namespace birdcore::pitch
