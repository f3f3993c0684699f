#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstdint>
#include <span>

namespace birdcore {

/// The peak and the clipping of one microphone, for the display.
class PeakMeter {
public:
    void process(std::span<const float> piece) noexcept {
        constexpr auto kClipped = std::bit_cast<std::int32_t>(0.999F);
        std::int32_t peak = 0;
        std::int32_t n_clipped = 0;
        for (const float value : piece) {
            peak = std::max(peak, magnitude_bits(value));
            n_clipped += magnitude_bits(value) >= kClipped ? 1 : 0;
        }
        if (peak > peak_bits_.load(std::memory_order_relaxed)) {
            peak_bits_.store(peak, std::memory_order_relaxed);
        }
        if (n_clipped > 0) n_clipped_ += n_clipped;
    }

    /// From any thread: the largest magnitude since the last call.
    float take_peak() noexcept {
        return std::bit_cast<float>(std::min(peak_bits_.exchange(0), magnitude_bits(1.0F)));
    }
    [[nodiscard]] std::int64_t n_clipped() const noexcept { return n_clipped_; }

private:
    /// Magnitudes order as their bit patterns do, and integer comparisons vectorise.
    static constexpr std::int32_t magnitude_bits(float value) noexcept {
        return std::bit_cast<std::int32_t>(value) & 0x7FFFFFFF;
    }

    std::atomic<std::int32_t> peak_bits_{0};
    std::atomic<std::int64_t> n_clipped_{0};
};

}  // namespace birdcore
