#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "dsp/biquad.hpp"
#include "dsp/sliding_buffer.hpp"
#include "pitch/pitch_kernels.hpp"
#include "pitch/range.hpp"

namespace birdcore::pitch {

/// Prepares audio for the difference function: removes rumble below the range and hiss above it,
/// and changes the rate by a whole factor so that the shortest period spans about eight samples.
class FineSignal {
public:
    FineSignal(double input_rate_hz, Range range);

    /// Takes at most kMaxPiece samples. The result is valid until the next call.
    std::span<const float> process(std::span<const float> piece) noexcept;
    void reset() noexcept;

    double rate_hz() const noexcept { return rate_hz_; }
    /// Lags need the fine rate, but a sum over a window needs only twice the highest frequency
    /// kept. So the samples can be dealt into this many combs, and a sum taken along one.
    std::size_t n_combs() const noexcept {
        return static_cast<std::size_t>(rate_hz_ / (2 * top_hz_));
    }
    std::size_t max_output() const noexcept { return output_.size(); }
    std::size_t latency_input_samples() const noexcept { return half_length_; }

    /// The lags to try, in samples at rate_hz().
    std::vector<Lag> lags(double cost_per_octave) const;
    LagLimits lag_limits() const noexcept;

private:
    void remove_rumble(std::span<const float> piece) noexcept;

    const PitchKernels* kernels_;
    Range range_;
    double top_hz_;
    std::size_t up_, down_;  // one of them is 1
    double rate_hz_;
    std::size_t half_length_;  // of the low-pass, in input samples
    std::array<Biquad, 2> highpass_;
    std::vector<float> taps_;  // [up_][2 * half_length_]
    SlidingBuffer input_;
    AlignedVector<float> phase_, output_;
    std::size_t n_to_skip_ = 0;
};

}  // namespace birdcore::pitch
