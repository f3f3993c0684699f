#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "birdcore/callback.hpp"
#include "pitch/pitch_kernels.hpp"
#include "pitch/range.hpp"

namespace birdcore::pitch {

/// A frame's states: its candidates, then "unvoiced".
inline constexpr std::size_t kStates = kCandidates + 1;

struct Choices {
    std::array<PitchEstimate, kStates> estimate;
    std::array<float, kStates> cost;
};

/// The cheapest path through each frame's choices (Viterbi), decided a fixed time behind the
/// newest frame so that memory is constant.
class Path {
public:
    explicit Path(double hop_s);

    void push(const Choices& choices, Callback<PitchEstimate> report) noexcept;
    void reset() noexcept;
    /// The most frames that are ever undecided.
    std::size_t latency_frames() const noexcept { return steps_.size(); }

private:
    struct Step {
        std::array<PitchEstimate, kStates> estimate;
        std::array<std::uint8_t, kStates> previous;  // the best state before each
        std::uint8_t chosen;
    };

    void decide_older_half(Callback<PitchEstimate> report) noexcept;

    float frame_weight_;  // makes the balance of costs independent of the hop
    std::vector<Step> steps_;
    std::size_t n_steps_ = 0;
    std::array<float, kStates> total_{};
    std::array<float, kCandidates> octave_{};
};

}  // namespace birdcore::pitch
