#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <span>
#include <vector>

#include "rig/stream/spsc_queue.hpp"

namespace birdcore {

/// Carries input frames from the audio thread to the recorder. Frames that find no room are
/// replaced by silence later, so that a position in a recording always equals the sample count.
class AudioTap {
public:
    AudioTap(std::size_t n_frames, std::size_t n_channels)
        : queue_(n_frames * n_channels),
          n_channels_(n_channels),
          silence_(kSilenceFillFrames * n_channels) {}

    void push(std::span<const float> frames) noexcept {
        if (n_to_fill_ > 0) {
            const std::size_t n = std::min(n_to_fill_, silence_.size());
            if (queue_.push(std::span<const float>(silence_).first(n))) n_to_fill_ -= n;
        }
        if (n_to_fill_ == 0 && queue_.push(frames)) return;
        n_to_fill_ += frames.size();
        n_missed_ += static_cast<std::int64_t>(frames.size() / n_channels_);
    }

    /// From one other thread: all waiting frames, interleaved.
    std::vector<float> take() {
        std::vector<float> frames(queue_.size());
        queue_.pop(std::span(frames));
        return frames;
    }
    [[nodiscard]] std::int64_t n_missed() const noexcept { return n_missed_; }

private:
    static constexpr std::size_t kSilenceFillFrames =
        4096;  // frames per push: more than a push can add
    SpscQueue<float> queue_;
    std::size_t n_channels_;
    std::vector<float> silence_;
    std::size_t n_to_fill_ = 0;
    std::atomic<std::int64_t> n_missed_{0};
};

}  // namespace birdcore
