#pragma once

#include <array>
#include <birdcore/detect/config.hpp>
#include <span>
#include <vector>

#include "detect/folding.hpp"
#include "detect/input_layout.hpp"
#include "detect/network_kernels.hpp"
#include "detect/spectrogram.hpp"

namespace birdcore {

/// The forward pass of a detector without convolutions, whose first layer reads the whole context.
class Network {
public:
    /// `config` has been validated.
    explicit Network(const DetectorConfig& config);

    /// Scores the newest n_frames frames, which follow those of the last call, and returns
    /// n_frames.
    std::size_t forward(const Spectrogram& spectrogram, std::size_t n_frames) noexcept;
    void reset() noexcept;

    /// The scores of frame i of the last forward pass, oldest first. NaN where there was nothing
    /// to judge: digital silence, non-finite audio, or a constant input that has no z-score.
    std::span<const float> scores(std::size_t i) const noexcept {
        return {scores_.data() + i * output_gains_.size(), output_gains_.size()};
    }

private:
    Network(const DetectorConfig& config, FoldedInput folded);
    /// The factor that completes a frame's normalisation, or 0 if the frame cannot be judged.
    float input_scale(const Moments& moments) const noexcept;
    void multiply_first_layer(const Spectrogram& spectrogram, std::size_t n_frames) noexcept;

    const NetworkKernels* kernels_;
    std::size_t n_inputs_;
    FoldedInput::Remainder remainder_;
    std::vector<NetworkStep> steps_;
    AlignedVector<float> normalised_;  // [frame][padded input], only for steps_
    InputLayout layout_;
    FirstLayerWeights first_;
    std::vector<LaterLayerWeights> later_;
    std::vector<float> output_gains_, output_offsets_, scores_;
    std::array<float, kMaxBatchFrames> scales_{};
};

}  // namespace birdcore
