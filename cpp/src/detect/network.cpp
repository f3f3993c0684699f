#include "detect/network.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "detect/packing.hpp"

namespace birdcore {
namespace {

using Function = NetworkStep::Function;
using Remainder = FoldedInput::Remainder;

static_assert(Spectrogram::kMaxBatch <= kMaxBatchFrames);

/// Below this deviation, relative to the mean, a z-score would mostly magnify rounding error.
constexpr float kLeastContrast = 1e-3F;

void apply_step(const NetworkStep& step, std::span<float> v) noexcept {
    if (is_map(step)) {
        for (std::size_t i = 0; i < v.size(); ++i) {
            v[i] = (v[i] - step.offsets[i]) * step.gains[i] + step.y_offset;
        }
    } else if (step.function == Function::normalize) {
        const auto [low, high] = std::ranges::minmax(v);
        const float gain = high > low ? 2 / (high - low) : 0;
        for (float& x : v) x = (x - low) * gain - 1;
    } else {
        const bool z_score = step.function == Function::normalizestd;
        const double n = z_score ? static_cast<double>(v.size()) : 1;
        double mean = 0, squares = 0;
        if (z_score) {
            for (const float x : v) mean += x;
            mean /= n;
        }
        for (const float x : v) squares += (x - mean) * (x - mean);
        const double gain = 1 / std::sqrt(squares / n);
        for (float& x : v) x = static_cast<float>((x - mean) * gain);
    }
}

}  // namespace

Network::Network(const DetectorConfig& config) : Network(config, fold_input(config)) {}

Network::Network(const DetectorConfig& config, FoldedInput folded)
    : kernels_(&select_network_kernels()),
      n_inputs_(bin_range(config.spectrogram).count * config.n_frames),
      remainder_(folded.remainder),
      layout_(folded.first_layer, config.n_frames, bin_range(config.spectrogram).count,
              remainder_ != Remainder::apply_steps),
      first_(pack_first(folded.first_layer, layout_, kernels_->n_lanes)),
      output_gains_(config.targets.size(), 1),
      output_offsets_(config.targets.size(), 0),
      scores_(kMaxBatchFrames * config.targets.size()) {
    if (remainder_ == Remainder::apply_steps) {
        steps_ = std::move(folded.steps);
        normalised_.resize(kMaxBatchFrames * first_.n_inputs);
    }
    for (std::size_t i = 1; i < config.layers.size(); ++i) {
        later_.push_back(pack_later(config.layers[i]));
    }
    for (const NetworkStep& step : config.output_steps) {
        for (std::size_t k = 0; k < output_gains_.size(); ++k) {
            output_gains_[k] /= step.gains[k];
            output_offsets_[k] =
                (output_offsets_[k] - step.y_offset) / step.gains[k] + step.offsets[k];
        }
    }
}

void Network::reset() noexcept {
    layout_.reset();
    first_.n_streamed = 0;
}

float Network::input_scale(const Moments& moments) const noexcept {
    const auto [mean, spread, magnitude] = moments;
    if (!(magnitude > 0) || !std::isfinite(spread)) return 0;
    const auto n = static_cast<float>(n_inputs_);
    const float squared_means = n * mean * mean;
    if (remainder_ == Remainder::divide_by_deviation) {
        const bool varies = spread > kLeastContrast * kLeastContrast * squared_means;
        return varies ? std::sqrt(n / spread) : 0;
    }
    return remainder_ == Remainder::divide_by_norm ? 1 / std::sqrt(spread + squared_means) : 1;
}

void Network::multiply_first_layer(const Spectrogram& spectrogram, std::size_t n_frames) noexcept {
    if (remainder_ == Remainder::apply_steps) {
        std::array<FrameInput, kMaxBatchFrames> frames{};
        for (std::size_t i = 0; i < n_frames; ++i) {
            const std::span padded(&normalised_[i * first_.n_inputs], first_.n_inputs);
            const std::span v = padded.last(n_inputs_);
            std::copy_n(spectrogram.context(n_frames - 1 - i), n_inputs_, v.begin());
            for (const NetworkStep& step : steps_) apply_step(step, v);
            frames[i].late = padded.data();
        }
        kernels_->multiply(first_, frames.data(), n_frames);
        return;
    }
    const FrameInput* const frames = layout_.advance(spectrogram, n_frames);
    if (n_frames >= kernels_->n_tile_frames || first_.n_early == 0) {
        kernels_->multiply(first_, frames, n_frames);
    } else {
        for (std::size_t i = 0; i < n_frames; ++i) kernels_->stream(first_, frames + i, i);
    }
}

std::size_t Network::forward(const Spectrogram& spectrogram, std::size_t n_frames) noexcept {
    for (std::size_t i = 0; i < n_frames; ++i) {
        scales_[i] = input_scale(spectrogram.moments(n_frames - 1 - i));
    }
    multiply_first_layer(spectrogram, n_frames);
    kernels_->activate(first_.output, scales_.data(), n_frames);
    const LayerOutput* last = &first_.output;
    for (LaterLayerWeights& layer : later_) {
        kernels_->forward(layer, *last, n_frames);
        last = &layer.output;
    }

    const std::size_t n_targets = output_gains_.size();
    for (std::size_t i = 0; i < n_frames; ++i) {
        const bool judged = scales_[i] > 0 && std::isfinite(scales_[i]);
        for (std::size_t k = 0; k < n_targets; ++k) {
            const float score =
                last->values[i * last->width + k] * output_gains_[k] + output_offsets_[k];
            scores_[i * n_targets + k] =
                judged && std::isfinite(score) ? score : std::numeric_limits<float>::quiet_NaN();
        }
    }
    return n_frames;
}

}  // namespace birdcore
