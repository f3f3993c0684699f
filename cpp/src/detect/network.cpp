#include "detect/network.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace birdcore {
namespace {

using Function = NetworkStep::Function;
using Remainder = FoldedInput::Remainder;

static_assert(Spectrogram::kMaxBatch <= kMaxBatchFrames);

/// Below this deviation, relative to the mean, a z-score would mostly magnify rounding error.
constexpr float kLeastContrast = 1e-3F;

PackedLayer pack(const NetworkLayer& layer, std::size_t n_leading_zeros,
                 const NetworkKernels& kernels) {
    const std::size_t n_units = layer.biases.size(), n_inputs = layer.weights.size() / n_units;
    const std::size_t n_lanes = kernels.n_lanes;
    PackedLayer packed{round_up(n_inputs), round_up(n_units, kUnitsPerGroup), round_up(n_units),
                       layer.activation};
    packed.weights.resize(packed.n_units * packed.n_inputs);
    std::vector<float> padded(packed.n_inputs);
    for (std::size_t unit = 0; unit < n_units; ++unit) {
        std::copy_n(&layer.weights[unit * n_inputs], n_inputs, &padded[n_leading_zeros]);
        const std::size_t in_group = unit % kUnitsPerGroup;
        std::size_t at = (unit - in_group) * packed.n_inputs + in_group * n_lanes;
        for (std::size_t lane = 0; lane < 16; lane += n_lanes) {
            for (std::size_t i = lane; i < packed.n_inputs;
                 i += 16, at += kUnitsPerGroup * n_lanes) {
                std::copy_n(&padded[i], n_lanes, &packed.weights[at]);
            }
        }
    }
    packed.begun.resize(packed.n_units * 2 * kernels.n_tile_frames * 16);
    packed.biases.assign(layer.biases.begin(), layer.biases.end());
    packed.biases.resize(packed.width);
    packed.products.resize(kMaxBatchFrames * packed.width);
    packed.outputs.resize(kMaxBatchFrames * packed.width);
    return packed;
}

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

Network::Network(const DetectorConfig& config)
    : kernels_(&select_network_kernels()),
      n_inputs_(bin_range(config.spectrogram).count * config.n_frames),
      n_leading_zeros_(round_up(n_inputs_) - n_inputs_),
      output_gains_(config.targets.size(), 1),
      output_offsets_(config.targets.size(), 0),
      scores_(kMaxBatchFrames * config.targets.size()) {
    FoldedInput folded = fold_input(config);
    remainder_ = folded.remainder;
    if (remainder_ == Remainder::apply_steps) {
        steps_ = std::move(folded.steps);
        normalised_.resize(kMaxBatchFrames * round_up(n_inputs_));
    }
    layers_.push_back(pack(folded.first_layer, n_leading_zeros_, *kernels_));
    for (std::size_t i = 1; i < config.layers.size(); ++i) {
        layers_.push_back(pack(config.layers[i], 0, *kernels_));
    }
    for (const NetworkStep& step : config.output_steps) {
        for (std::size_t k = 0; k < output_gains_.size(); ++k) {
            output_gains_[k] /= step.gains[k];
            output_offsets_[k] =
                (output_offsets_[k] - step.y_offset) / step.gains[k] + step.offsets[k];
        }
    }
    ones_.fill(1);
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
    PackedLayer& layer = layers_.front();
    const std::size_t n_bins = spectrogram.n_bins(), n_tile_frames = kernels_->n_tile_frames;
    const float* inputs = spectrogram.context(n_frames - 1) - n_leading_zeros_;
    if (remainder_ == Remainder::apply_steps) {
        for (std::size_t i = 0; i < n_frames; ++i) {
            const std::span v(&normalised_[i * layer.n_inputs + n_leading_zeros_], n_inputs_);
            std::copy_n(spectrogram.context(n_frames - 1 - i), n_inputs_, v.begin());
            for (const NetworkStep& step : steps_) apply_step(step, v);
        }
        kernels_->multiply(layer, normalised_.data(), layer.n_inputs, n_frames);
    } else if (n_frames >= n_tile_frames || n_inputs_ < n_tile_frames * n_bins) {
        kernels_->multiply(layer, inputs, n_bins, n_frames);
    } else {
        for (std::size_t i = 0; i < n_frames; ++i)
            kernels_->stream(layer, inputs + i * n_bins, n_bins, i);
    }
}

void Network::forward(const Spectrogram& spectrogram, std::size_t n_frames) noexcept {
    for (std::size_t i = 0; i < n_frames; ++i) {
        scales_[i] = input_scale(spectrogram.moments(n_frames - 1 - i));
    }
    multiply_first_layer(spectrogram, n_frames);
    kernels_->activate(layers_.front(), scales_.data(), n_frames);
    for (std::size_t i = 1; i < layers_.size(); ++i) {
        kernels_->multiply(layers_[i], layers_[i - 1].outputs.data(), layers_[i - 1].width,
                           n_frames);
        kernels_->activate(layers_[i], ones_.data(), n_frames);
    }

    const PackedLayer& last = layers_.back();
    const std::size_t n_targets = output_gains_.size();
    for (std::size_t i = 0; i < n_frames; ++i) {
        const bool judged = scales_[i] > 0 && std::isfinite(scales_[i]);
        for (std::size_t k = 0; k < n_targets; ++k) {
            const float score =
                last.outputs[i * last.width + k] * output_gains_[k] + output_offsets_[k];
            scores_[i * n_targets + k] =
                judged && std::isfinite(score) ? score : std::numeric_limits<float>::quiet_NaN();
        }
    }
}

}  // namespace birdcore
