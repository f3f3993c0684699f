#include "onset/first_layer.hpp"

#include <algorithm>
#include <cmath>

namespace birdcore {
namespace {

/// After this many time constants without a spike, a cleft counts as empty.
constexpr double kEmptyingTimeConstants = 8;

}  // namespace

FirstLayer::FirstLayer(const OnsetConfig& config, std::span<const double> centres_hz, double step_s)
    : n_bands_(centres_hz.size()),
      n_padded_(round_up(n_bands_)),
      spread_bands_(config.spread_bands),
      cleft_stride_(n_padded_ + round_up(spread_bands_)),
      cleft_kept_(static_cast<float>(std::exp(-config.clearance_per_s * step_s))),
      recovered_(static_cast<float>(-std::expm1(-config.recovery_per_s * step_s))),
      refractory_steps_(static_cast<float>(std::round(config.refractory_s / step_s))),
      emptying_steps_(
          std::llround(std::ceil(kEmptyingTimeConstants / (config.clearance_per_s * step_s)))),
      weight_(n_padded_),
      potential_kept_(n_padded_),
      spent_(config.n_levels * n_padded_),
      cleft_(config.n_levels * cleft_stride_ + round_up(spread_bands_)),
      potential_(spent_.size()),
      resting_steps_(spent_.size()),
      sleeps_from_(config.n_levels),
      spikes_(spent_.size()) {
    // Transmitter in the cleft at the start of a step acts for this long within it.
    const double acting_s = (1.0 - cleft_kept_) / config.clearance_per_s;
    const double weight = config.weight_per_s * acting_s / (2 * config.spread_bands + 1);
    for (std::size_t band = 0; band < n_bands_; ++band) {
        const double leak_per_s = config.leak_per_cycle * std::clamp(centres_hz[band], 500., 3500.);
        potential_kept_[band] = static_cast<float>(std::exp(-leak_per_s * step_s));
        weight_[band] = static_cast<float>(weight * std::exp(-leak_per_s * step_s / 2));
    }
}

void FirstLayer::reset() noexcept {
    for (auto* state : {&spent_, &cleft_, &potential_, &resting_steps_})
        std::ranges::fill(*state, 0);
    std::ranges::fill(sleeps_from_, 0);
    n_awake_ = 0;
    step_ = 0;
}

std::span<const CellSpike> FirstLayer::advance(const NerveRows& nerve,
                                               int n_levels_fired) noexcept {
    for (; n_awake_ < static_cast<std::size_t>(n_levels_fired); ++n_awake_) wake(n_awake_);
    std::fill_n(sleeps_from_.begin(), n_levels_fired, step_ + emptying_steps_);
    while (n_awake_ > 0 && sleeps_from_[n_awake_ - 1] <= step_) --n_awake_;
    ++step_;
    if (n_awake_ == 0) return {};
    return {spikes_.data(), kernels_->fire_cells(rows(), nerve, n_awake_, spikes_.data())};
}

void FirstLayer::wake(std::size_t level) noexcept {
    const std::int64_t n_slept = step_ - sleeps_from_[level];
    const float still_spent = std::pow(1 - recovered_, static_cast<float>(n_slept));
    float* const spent = &spent_[level * n_padded_];
    float* const resting = &resting_steps_[level * n_padded_];
    for (std::size_t band = 0; band < n_padded_; ++band) {
        spent[band] *= still_spent;
        resting[band] -= static_cast<float>(n_slept);
    }
    // potential *= potential_kept ^ n_slept, by repeated squaring, one vector's worth at a time.
    for (std::size_t first = 0; first < n_padded_; first += kMaxLanes) {
        float* const potential = &potential_[level * n_padded_ + first];
        float factor[kMaxLanes];
        std::copy_n(&potential_kept_[first], kMaxLanes, factor);
        for (std::int64_t n = n_slept; n > 0; n /= 2) {
            for (std::size_t i = 0; i < kMaxLanes; ++i) {
                potential[i] *= n % 2 == 1 ? factor[i] : 1;
                factor[i] *= factor[i];
            }
        }
    }
}

CellRows FirstLayer::rows() noexcept {
    return {.n_bands = n_bands_,
            .n_padded = n_padded_,
            .spread_bands = spread_bands_,
            .cleft_stride = cleft_stride_,
            .cleft_kept = cleft_kept_,
            .recovered = recovered_,
            .refractory_steps = refractory_steps_,
            .weight = weight_.data(),
            .potential_kept = potential_kept_.data(),
            .spent = spent_.data(),
            .cleft = &cleft_[round_up(spread_bands_)],
            .potential = potential_.data(),
            .resting_steps = resting_steps_.data()};
}

}  // namespace birdcore
