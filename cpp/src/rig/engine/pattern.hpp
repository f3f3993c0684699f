#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "dsp/require.hpp"

namespace birdcore {

/// A condition on the order of a bird's targets, as a finite automaton.
/// birdcore.rig.experiment.pattern compiles it. With no states it always holds.
struct PatternConfig {
    std::vector<std::vector<int>> next;  ///< [state][target]; song begins in state 0
    std::vector<bool> is_match;          ///< by state
    std::vector<bool> is_counted;        ///< by target; the others leave no trace
};

class PatternFollower {
public:
    /// After a step longer than `max_gap_samples`, song begins anew.
    PatternFollower(PatternConfig config, std::int64_t max_gap_samples)
        : config_(std::move(config)), max_gap_samples_(max_gap_samples) {
        const auto is_state = [&](int state) {
            return state >= 0 && state < std::ssize(config_.next);
        };
        const auto is_whole = [&](const std::vector<int>& row) {
            return row.size() == config_.is_counted.size() && std::ranges::all_of(row, is_state);
        };
        require(config_.is_match.size() == config_.next.size() &&
                    std::ranges::all_of(config_.next, is_whole),
                "a pattern needs a next state for each state and target");
    }

    /// Whether this target would complete the pattern.
    [[nodiscard]] bool ends_with(int target, std::int64_t sample) const noexcept {
        return config_.next.empty() || (knows(target) && config_.is_match[after(target, sample)]);
    }
    void hear(int target, std::int64_t sample) noexcept {
        if (config_.next.empty() || !knows(target) || !config_.is_counted[target]) return;
        state_ = after(target, sample);
        last_sample_ = sample;
    }
    void forget() noexcept { state_ = 0; }

private:
    [[nodiscard]] bool knows(int target) const noexcept {
        return target >= 0 && target < std::ssize(config_.is_counted);
    }
    [[nodiscard]] int after(int target, std::int64_t sample) const noexcept {
        return config_.next[sample - last_sample_ <= max_gap_samples_ ? state_ : 0][target];
    }

    PatternConfig config_;
    std::int64_t max_gap_samples_;
    int state_ = 0;
    std::int64_t last_sample_ = 0;
};

}  // namespace birdcore
