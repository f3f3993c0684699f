#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

namespace birdcore {

/// Spans of the day, from and to, in seconds after midnight. With none it is the whole day.
using Hours = std::vector<std::pair<double, double>>;

/// When one block of an experiment is in force.
struct BlockConfig {
    Hours hours_s;
    double first_day = 1, last_day = HUGE_VAL;  ///< counted from 1 at the start
    double min_length_s = 0, max_length_s = 0;  ///< if set, it takes turns with other such blocks
    double probe_fraction = 0;
    std::optional<int> cue_pin;
};

/// Which day it is for one bird, which block, and whether within the hours of operation.
///
/// All that follows from the seed, the date and the time alone: turns of random length begin anew
/// each midnight. So a restart, or a replay of the saved song, finds the same block.
class Schedule {
public:
    struct Time {
        double local_s;          ///< since 1970 on the local clock
        bool is_dated;           ///< if not, it counts the audio, and hours do not apply
        std::int64_t first_day;  ///< of the experiment, since 1970
    };
    /// A time in which nothing changes.
    struct Period {
        std::int64_t day = 0;         ///< since 1970
        std::int64_t day_number = 1;  ///< of the experiment
        int block = -1;
        int turn = 0;  ///< tells apart the times that a block comes up in a day
        bool is_probe = false, is_in_hours = true;
        double until_s = -HUGE_VAL;
    };

    Schedule(std::vector<BlockConfig> blocks, Hours hours_s, std::uint64_t seed);

    [[nodiscard]] Period at(const Time& time) const noexcept;
    [[nodiscard]] std::optional<int> cue_pin(const Period& period) const noexcept {
        return period.block < 0 ? std::nullopt : blocks_[period.block].cue_pin;
    }

private:
    struct Turn {
        int block = -1, number = 0;
        double until_s = HUGE_VAL;
    };
    [[nodiscard]] Turn turn_at(double of_day_s, double day_number,
                               std::uint64_t seed) const noexcept;

    std::vector<BlockConfig> blocks_;
    Hours hours_s_;
    std::uint64_t seed_;
};

}  // namespace birdcore
