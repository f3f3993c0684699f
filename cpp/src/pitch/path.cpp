#include "pitch/path.hpp"

#include <algorithm>
#include <cmath>

namespace birdcore::pitch {
namespace {

constexpr double kReferenceHopS = 0.0017;  // the hop at which a frame's costs count once
constexpr double kLookAheadS = 0.06;
constexpr float kCostPerOctave = 1;  // of a move between frames
constexpr float kSwitchCost = 0.4F;  // between voiced and unvoiced
constexpr std::size_t kUnvoicedState = kCandidates;

}  // namespace

Path::Path(double hop_s)
    : frame_weight_(static_cast<float>(hop_s / kReferenceHopS)),
      steps_(2 * std::max<std::size_t>(4, std::lround(kLookAheadS / hop_s))) {}

void Path::push(const Choices& choices, Callback<PitchEstimate> report) noexcept {
    Step& step = steps_[n_steps_++];
    step.estimate = choices.estimate;
    std::array<float, kStates> total{};
    std::array<float, kCandidates> octave{};
    for (std::size_t to = 0; to < kStates; ++to) {
        const bool is_voiced = to != kUnvoicedState;
        if (is_voiced) octave[to] = std::log2(choices.estimate[to].f0_hz);
        float best = total_[kUnvoicedState] + (is_voiced ? kSwitchCost : 0);
        std::size_t best_from = kUnvoicedState;
        for (std::size_t from = 0; from < kCandidates; ++from) {
            const float move =
                is_voiced ? kCostPerOctave * std::abs(octave[to] - octave_[from]) : kSwitchCost;
            const float cost = total_[from] + move;
            best_from = cost < best ? from : best_from;
            best = std::min(best, cost);
        }
        step.previous[to] = static_cast<std::uint8_t>(best_from);
        total[to] = best + frame_weight_ * choices.cost[to];
    }
    const float least = *std::min_element(total.begin(), total.end());
    for (std::size_t state = 0; state < kStates; ++state) total_[state] = total[state] - least;
    octave_ = octave;
    if (n_steps_ == steps_.size()) decide_older_half(report);
}

void Path::decide_older_half(Callback<PitchEstimate> report) noexcept {
    auto state =
        static_cast<std::uint8_t>(std::min_element(total_.begin(), total_.end()) - total_.begin());
    for (auto step = steps_.rbegin(); step != steps_.rend(); ++step) {
        step->chosen = state;
        state = step->previous[state];
    }
    n_steps_ = steps_.size() / 2;
    for (std::size_t i = 0; i < n_steps_; ++i) report(steps_[i].estimate[steps_[i].chosen]);
    std::copy(steps_.begin() + static_cast<std::ptrdiff_t>(n_steps_), steps_.end(), steps_.begin());
}

void Path::reset() noexcept {
    n_steps_ = 0;
    total_ = {};
    octave_ = {};
}

}  // namespace birdcore::pitch
