#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>

#include "birdcore/callback.hpp"
#include "pitch/method.hpp"
#include "pitch/spectrum.hpp"

namespace birdcore::pitch {

struct Frame {
    std::int64_t sample;  ///< Its centre.
    float f0_hz, aperiodicity;
    float sci;  ///< Spectral content index; NaN if unvoiced or not asked for.
};

/// The pitch track of a recording of any length, in constant memory. Frames are centred on
/// samples 0, hop, 2 hop, ... and come out late, since every method looks ahead.
class Tracker {
public:
    /// Does all the allocation. Throws std::invalid_argument with the bad value and a usable one.
    explicit Tracker(const TrackerConfig& config);

    void process(std::span<const float> block, Callback<const Frame&> on_frame) noexcept;
    /// Reports the frames still held back, and resets.
    void finish(Callback<const Frame&> on_frame) noexcept;
    void reset() noexcept;

    /// A frame comes out at most this long after its centre.
    std::size_t latency_samples() const noexcept {
        return method_->latency_samples() + lead_samples_;
    }

private:
    void analyse(std::span<const float> piece, std::int64_t end_sample,
                 Callback<const Frame&> on_frame) noexcept;

    MethodSettings settings_;
    std::unique_ptr<Method> method_;
    std::optional<Spectrum> spectrum_;  // for the spectral content index
    std::int64_t lead_samples_;  // audio kept from the method, so that a spectrum can look ahead
    SlidingBuffer audio_;
    float offset_ = 0;  // taken off every sample
    std::int64_t n_samples_ = 0, next_centre_ = 0;
};

}  // namespace birdcore::pitch
