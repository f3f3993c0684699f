#pragma once

#include <birdcore/onset/onset_detector.hpp>
#include <span>
#include <vector>

#include "onset/first_layer.hpp"
#include "onset/gammatone.hpp"
#include "onset/level_ladder.hpp"
#include "onset/second_layer.hpp"

namespace birdcore {

/// What happened inside the model in one step.
struct OnsetStep {
    std::int64_t end_sample;
    std::span<const float> samples;   ///< as the filters got them
    std::span<const float> n_firing;  ///< by band: the levels that fired at its zero crossings
    std::span<const CellSpike> cell_spikes;
    float activity_db;
};

/// The whole chain behind OnsetDetector. It gathers samples into steps of fixed length, which is
/// why the block size cannot matter.
class OnsetModel {
public:
    OnsetModel(const OnsetConfig& config, double rate_hz);

    void process(std::span<const float> samples, Callback<const Onset&> on_onset,
                 Callback<const OnsetStep&> on_step = {}) noexcept;
    void reset() noexcept;

    [[nodiscard]] std::size_t step_samples() const noexcept { return step_.size(); }

private:
    void gather(std::span<const float> samples) noexcept;
    void take_step(Callback<const Onset&> on_onset, Callback<const OnsetStep&> on_step) noexcept;
    [[nodiscard]] Onset describe_onset() const noexcept;

    const OnsetKernels* kernels_ = &select_onset_kernels();
    std::vector<float> step_;
    double rate_hz_, step_s_;
    std::vector<double> centres_hz_;
    GammatoneBank bank_;
    LevelLadder ladder_;
    FirstLayer first_layer_;
    SecondLayer second_layer_;
    AlignedVector<float> power_, released_, n_firing_;
    NerveRows nerve_;
    float dc_pole_;

    float last_input_ = 0, last_output_ = 0;  // of the DC blocker
    bool has_input_ = false, step_is_sound_ = true;
    std::size_t n_gathered_ = 0;
    std::int64_t end_sample_ = 0;  // of the latest whole step
};

}  // namespace birdcore
