#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <utility>
#include <vector>

namespace birdcore {

/// Percentiles of the latest values, interpolated linearly as by numpy.percentile.
class RunningPercentile {
public:
    explicit RunningPercentile(std::size_t capacity);
    void add(double value) noexcept;
    void clear() noexcept { size_ = oldest_ = 0; }
    /// Needs at least one value.
    [[nodiscard]] double at(double percentile) const noexcept;
    [[nodiscard]] std::size_t size() const noexcept { return size_; }

private:
    std::vector<double> by_age_, sorted_;
    std::size_t size_ = 0, oldest_ = 0;
};

/// Keeps the latest values, for percentiles that are taken once a day.
class DailyValues {
public:
    explicit DailyValues(std::size_t capacity) : by_age_(capacity), chosen_(capacity) {}
    void add(double value) noexcept;
    /// Those of the day, made up to `n_fewest` from the days before. Empty if there was none on
    /// this day, or there are too few in all. The caller may reorder them.
    std::span<double> end_day(std::size_t n_fewest) noexcept;

private:
    std::vector<double> by_age_, chosen_;
    std::size_t n_added_ = 0, n_today_ = 0;
};

/// A condition on one measurement: above a threshold, below one, or between two.
class Criterion {
public:
    struct Config {
        /// Given both, the fixed value serves until there are enough renditions for the percentile.
        std::optional<double> above, below, above_percentile, below_percentile;
        std::size_t history = 1;      ///< renditions that the percentiles are taken over
        std::size_t min_history = 1;  ///< how many of them must have been heard
        /// Measurements from before a restart, oldest first, with the day of each list.
        std::vector<std::pair<std::int64_t, std::vector<double>>> earlier;
        bool is_daily = false;  ///< percentiles are of the day before, and stay all day
    };
    enum class Answer { kMet, kNotMet, kUnmeasured, kWarmingUp };

    explicit Criterion(const Config& config);

    [[nodiscard]] bool is_set() const noexcept { return above_.is_set() || below_.is_set(); }
    /// The thresholds in force, from earlier renditions only. NaN where there is none.
    [[nodiscard]] double above() const noexcept { return threshold(above_); }
    [[nodiscard]] double below() const noexcept { return threshold(below_); }
    [[nodiscard]] Answer judge(double value) const noexcept;
    /// Call before judging or learning.
    void set_day(std::int64_t day) noexcept;
    /// Lets a measurement move the percentiles. NaN is ignored.
    void learn(double value) noexcept;

private:
    struct Bound {
        std::optional<double> value, percentile;
        std::optional<double> of_day_before;
        [[nodiscard]] bool is_set() const noexcept { return value || percentile; }
    };
    [[nodiscard]] double threshold(const Bound& bound) const noexcept;

    Bound above_, below_;
    std::size_t min_history_;
    RunningPercentile recent_;
    std::optional<DailyValues> daily_;
    std::int64_t day_ = 0;
};

}  // namespace birdcore
