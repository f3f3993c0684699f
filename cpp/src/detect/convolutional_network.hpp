#pragma once

#include <birdcore/detect/config.hpp>
#include <span>
#include <vector>

#include "detect/convolution_kernels.hpp"
#include "detect/spectrogram.hpp"

namespace birdcore {

/// The forward pass of a detector that has convolutions. It takes each frame once and remembers
/// what it needs, so its spectrogram has a context of one frame.
class ConvolutionalNetwork {
public:
    /// `config` has been validated.
    explicit ConvolutionalNetwork(const DetectorConfig& config);

    /// Takes the newest n_frames frames, which follow those of the last call. Returns how many of
    /// them, the newest, have a full context and so a score.
    std::size_t forward(const Spectrogram& spectrogram, std::size_t n_frames) noexcept;
    void reset() noexcept;

    /// The scores of the last forward pass, oldest first. NaN where there was nothing to judge:
    /// digital silence or non-finite audio.
    std::span<const float> scores(std::size_t i) const noexcept {
        return {scores_.data() + i * n_targets_, n_targets_};
    }

private:
    const ConvolutionKernels* kernels_ = &select_convolution_kernels();
    std::size_t n_context_frames_, n_targets_;
    std::vector<ConvolutionState> layers_;
    std::vector<float> scores_;
    // Each counts frames since the last reset; the two ends are those of the last such frame.
    std::size_t n_frames_ = 0, sound_end_ = 0, damage_end_ = 0;
};

}  // namespace birdcore
