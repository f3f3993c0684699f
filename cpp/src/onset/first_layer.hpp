#pragma once

#include <birdcore/onset/onset_detector.hpp>
#include <cstdint>
#include <span>
#include <vector>

#include "onset/onset_kernels.hpp"

namespace birdcore {

/// A depressing synapse and a leaky integrate-and-fire cell for every band and level.
///
/// A level whose clefts have emptied can only decay, so it sleeps, and catches up in closed form
/// when one of its fibres next fires. Most levels sleep most of the time.
class FirstLayer {
public:
    FirstLayer(const OnsetConfig& config, std::span<const double> centres_hz, double step_s);

    /// Takes one step, in which the lowest `n_levels_fired` levels had nerve spikes. The spikes
    /// returned last until the next call.
    std::span<const CellSpike> advance(const NerveRows& nerve, int n_levels_fired) noexcept;
    void reset() noexcept;

private:
    void wake(std::size_t level) noexcept;
    CellRows rows() noexcept;

    const OnsetKernels* kernels_ = &select_onset_kernels();
    std::size_t n_bands_, n_padded_, spread_bands_, cleft_stride_;
    float cleft_kept_, recovered_, refractory_steps_;
    std::int64_t emptying_steps_;
    AlignedVector<float> weight_, potential_kept_, spent_, cleft_, potential_, resting_steps_;
    std::vector<std::int64_t> sleeps_from_;  // by level: the first step that it skips
    std::vector<CellSpike> spikes_;
    std::size_t n_awake_ = 0;  // always the lowest levels, since those fire whenever others do
    std::int64_t step_ = 0;
};

}  // namespace birdcore
