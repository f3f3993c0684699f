#include "rig/timing/schedule.hpp"

#include <algorithm>

#include "dsp/require.hpp"
#include "rig/timing/draws.hpp"

namespace birdcore {
namespace {

constexpr double kDayS = 86400;

/// The index of the span that holds this time, or -1. Brings `until_s` forward to the next edge.
int span_at(const Hours& hours_s, double of_day_s, double& until_s) noexcept {
    int found = hours_s.empty() ? 0 : -1;
    for (int index = 0; const auto& [from_s, to_s] : hours_s) {
        const bool has_begun = from_s <= of_day_s, has_ended = to_s <= of_day_s;
        if (from_s < to_s ? has_begun && !has_ended : has_begun || !has_ended) found = index;
        if (!has_begun) until_s = std::min(until_s, from_s);
        if (!has_ended) until_s = std::min(until_s, to_s);
        ++index;
    }
    return found;
}

bool is_on_day(const BlockConfig& block, double day_number) noexcept {
    return block.first_day <= day_number && day_number <= block.last_day;
}

}  // namespace

Schedule::Schedule(std::vector<BlockConfig> blocks, Hours hours_s, std::uint64_t seed)
    : blocks_(std::move(blocks)), hours_s_(std::move(hours_s)), seed_(seed) {
    for (const BlockConfig& block : blocks_) {
        require(block.max_length_s == 0 ||
                    (block.min_length_s >= 1 && block.min_length_s <= block.max_length_s),
                "a block's length must be at least 1 s, and its range not reversed");
    }
}

Schedule::Turn Schedule::turn_at(double of_day_s, double day_number,
                                 std::uint64_t seed) const noexcept {
    const auto takes_turns = [&](const BlockConfig& block) {
        return block.max_length_s > 0 && is_on_day(block, day_number);
    };
    const auto n_taking_turns = std::ranges::count_if(blocks_, takes_turns);
    if (n_taking_turns == 0) return {};
    Turn turn{.until_s = 0};
    const auto go_to_next = [&] {
        do {
            turn.block = (turn.block + 1) % static_cast<int>(blocks_.size());
        } while (!takes_turns(blocks_[turn.block]));
    };
    // Chance decides which begins the day, so that the time of day tells the bird nothing.
    for (auto n = nth_between(seed, 0, 0, n_taking_turns - 1); n > 0; --n) go_to_next();
    while (turn.until_s <= of_day_s) {
        go_to_next();
        const BlockConfig& block = blocks_[turn.block];
        turn.until_s +=
            std::lerp(block.min_length_s, block.max_length_s, nth_uniform(seed, ++turn.number));
    }
    return turn;
}

Schedule::Period Schedule::at(const Time& time) const noexcept {
    Period period{.day = static_cast<std::int64_t>(std::floor(time.local_s / kDayS))};
    const double midnight_s = kDayS * static_cast<double>(period.day);
    const double of_day_s = time.local_s - midnight_s;
    period.day_number = period.day - time.first_day + 1;
    const auto day_number = static_cast<double>(period.day_number);
    const std::uint64_t days_seed = nth_bits(seed_, static_cast<std::uint64_t>(period.day));
    const Turn turn = turn_at(of_day_s, day_number, nth_bits(days_seed, 0));

    double until_s = std::min(turn.until_s, kDayS);
    period.is_in_hours = !time.is_dated || span_at(hours_s_, of_day_s, until_s) >= 0;
    for (int index = 0; index < std::ssize(blocks_) && period.block < 0; ++index) {
        const BlockConfig& block = blocks_[index];
        const bool takes_turns = block.max_length_s > 0;
        if (!is_on_day(block, day_number) || (takes_turns && turn.block != index)) continue;
        const int span = time.is_dated ? span_at(block.hours_s, of_day_s, until_s) : 0;
        if (span < 0) continue;
        period.block = index;
        period.turn = takes_turns ? turn.number : span;
        period.is_probe =
            nth_uniform(nth_bits(days_seed, 1 + index), period.turn) < block.probe_fraction;
    }
    period.until_s = midnight_s + until_s;
    return period;
}

}  // namespace birdcore
