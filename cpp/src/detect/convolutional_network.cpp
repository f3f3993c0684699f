#include "detect/convolutional_network.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

namespace birdcore {
namespace {

ConvolutionState pack(const NetworkConvolution& layer, NetworkLayer::Activation activation) {
    const std::size_t n_units = layer.biases.size(), width = round_up(n_units);
    const std::size_t n_taps = layer.n_taps, dilation = layer.dilation;
    const std::size_t n_inputs = layer.weights.size() / n_units / n_taps;
    const std::size_t n_rows = std::bit_ceil((n_taps - 1) * dilation + Spectrogram::kMaxBatch);
    ConvolutionState state{.n_inputs = n_inputs,
                           .n_taps = n_taps,
                           .dilation = dilation,
                           .width = width,
                           .ring_mask = n_rows - 1,
                           .activation = activation,
                           .is_residual = layer.is_residual,
                           .weights = AlignedVector<float>(n_inputs * n_taps * width),
                           .biases = AlignedVector<float>(width),
                           .ring = AlignedVector<float>(n_rows * width),
                           .values = AlignedVector<float>(Spectrogram::kMaxBatch * width)};
    std::ranges::copy(layer.biases, state.biases.begin());
    auto weight = layer.weights.begin();
    for (std::size_t unit = 0; unit < n_units; ++unit) {
        for (std::size_t tap = 0; tap < n_taps; ++tap) {
            for (std::size_t i = 0; i < n_inputs; ++i) {
                state.weights[(i * n_taps + tap) * width + unit] = *weight++;
            }
        }
    }
    return state;
}

}  // namespace

ConvolutionalNetwork::ConvolutionalNetwork(const DetectorConfig& config)
    : n_context_frames_(config.n_frames),
      n_targets_(config.targets.size()),
      scores_(Spectrogram::kMaxBatch * n_targets_) {
    for (const NetworkConvolution& layer : config.convolutions) {
        layers_.push_back(pack(layer, NetworkLayer::Activation::relu));
    }
    for (const NetworkLayer& layer : config.layers) {  // A dense layer is a convolution of one tap.
        layers_.push_back(
            pack({.weights = layer.weights, .biases = layer.biases}, layer.activation));
    }
}

// The rings need no clearing: the oldest tap begins each sum anew, and what they held reaches only
// frames without a full context.
void ConvolutionalNetwork::reset() noexcept { n_frames_ = sound_end_ = damage_end_ = 0; }

std::size_t ConvolutionalNetwork::forward(const Spectrogram& spectrogram,
                                          std::size_t n_frames) noexcept {
    kernels_->forward(layers_.data(), layers_.size(), spectrogram.context(n_frames - 1), n_frames_,
                      n_frames);
    const ConvolutionState& last = layers_.back();
    std::size_t n_scored = 0;
    for (std::size_t i = 0; i < n_frames; ++i) {
        ++n_frames_;
        const Moments frame = spectrogram.frame_moments(n_frames - 1 - i);
        if (frame.magnitude > 0) sound_end_ = n_frames_;
        if (!std::isfinite(frame.spread)) damage_end_ = n_frames_;
        if (n_frames_ < n_context_frames_) continue;

        const std::size_t context_start = n_frames_ - n_context_frames_;
        const bool judged = sound_end_ > context_start && damage_end_ <= context_start;
        for (std::size_t k = 0; k < n_targets_; ++k) {
            const float score = last.values[i * last.width + k];
            scores_[n_scored * n_targets_ + k] =
                judged && std::isfinite(score) ? score : std::numeric_limits<float>::quiet_NaN();
        }
        ++n_scored;
    }
    return n_scored;
}

}  // namespace birdcore
