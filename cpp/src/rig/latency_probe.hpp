#pragma once

#include <algorithm>
#include <span>
#include <utility>
#include <vector>

#include "rig/stream/audio_processor.hpp"

namespace birdcore {

/// Plays a signal once and records every input meanwhile, both on the stream's own sample count.
class LatencyProbe final : public AudioProcessor {
public:
    /// `played` is [n_frames][n_outputs], with at least one output.
    LatencyProbe(const StreamFormat& format, std::vector<float> played)
        : AudioProcessor(format),
          played_(std::move(played)),
          n_frames_(played_.size() / format.n_outputs),
          recorded_(n_frames_ * format.n_inputs) {
        stop_after(static_cast<std::int64_t>(n_frames_));
    }

    /// [n_frames][n_inputs], as far as the stream has come.
    std::span<const float> recorded() const noexcept {
        const auto n_done = std::min(static_cast<std::size_t>(n_samples()), n_frames_);
        return std::span(recorded_).first(n_done * format().n_inputs);
    }

private:
    void process(const AudioBlock& block) noexcept override {
        const auto first = std::min(static_cast<std::size_t>(block.first_sample), n_frames_);
        const auto n = std::min(block.n_frames, n_frames_ - first);
        const std::size_t n_inputs = format().n_inputs, n_outputs = format().n_outputs;
        std::copy_n(block.input, n * n_inputs, recorded_.data() + (first * n_inputs));
        std::copy_n(played_.data() + (first * n_outputs), n * n_outputs, block.output);
    }
    void reset() noexcept override {}

    std::vector<float> played_;
    std::size_t n_frames_;
    std::vector<float> recorded_;
};

}  // namespace birdcore
