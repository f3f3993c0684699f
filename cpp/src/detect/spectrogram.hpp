#pragma once

#include <birdcore/detect/config.hpp>
#include <cstdint>
#include <span>

#include "detect/spectrogram_kernels.hpp"
#include "detect/validate.hpp"
#include "dsp/fft.hpp"
#include "dsp/sliding_buffer.hpp"

namespace birdcore {

/// The audio ring and the spectrogram ring. The latest frames lie one after another, so the
/// network's input vector (the context) is a pointer into the ring and is never copied.
///
/// A frame with a non-finite value is stored as zeros, with a spread of NaN. That marks every
/// context that holds it, and nothing is left once it has passed.
class Spectrogram {
public:
    /// The most frames in a batch.
    static constexpr std::size_t kMaxBatch = 24;

    Spectrogram(const SpectrogramConfig& config, std::size_t n_context_frames);

    /// Calls `on_frames` with the number of new frames that have a full context, for each batch of
    /// them. The caller flushes denormals.
    template <typename OnFrames>
    void process(std::span<const float> block, const OnFrames& on_frames) noexcept {
        while (!block.empty()) {
            const std::size_t n = std::min(block.size(), max_piece());
            const std::size_t n_new = push(block.first(n));
            block = block.subspan(n);
            if (n_new > 0 && n_contexts() > 0)
                on_frames(std::min<std::size_t>(n_new, n_contexts()));
        }
    }
    void reset() noexcept;

    /// `age` counts frames back from the newest. The 16 floats before a context are finite.
    const float* context(std::size_t age) const noexcept {
        return rows_.end() - (age + n_context_frames_) * bins_.count;
    }
    Moments moments(std::size_t age) const noexcept;
    /// The moments of that frame alone.
    Moments frame_moments(std::size_t age) const noexcept {
        const std::size_t back = age + 1;
        return {*(means_.end() - back), *(spreads_.end() - back), *(magnitudes_.end() - back)};
    }
    /// The sample count at which that frame ended.
    std::int64_t end_sample(std::size_t age) const noexcept {
        return next_frame_end_ - static_cast<std::int64_t>(age + 1) * config_.hop_samples;
    }

    /// How many frames so far had a full context behind them.
    std::int64_t n_contexts() const noexcept {
        return std::max<std::int64_t>(0,
                                      n_frames_ + 1 - static_cast<std::int64_t>(n_context_frames_));
    }
    std::int64_t n_samples() const noexcept { return n_samples_; }
    std::size_t n_bins() const noexcept { return bins_.count; }

private:
    std::size_t max_piece() const noexcept { return kMaxBatch * config_.hop_samples; }
    /// Takes up to max_piece() samples and returns how many frames they complete.
    std::size_t push(std::span<const float> piece) noexcept;

    const SpectrogramKernels* kernels_;
    SpectrogramConfig config_;
    BinRange bins_;
    std::size_t n_context_frames_;
    RealFft fft_;
    AlignedVector<float> re_, im_;
    SlidingBuffer audio_, rows_, means_, spreads_, magnitudes_;
    std::int64_t n_samples_ = 0, n_frames_ = 0, next_frame_end_ = 0;
};

}  // namespace birdcore
