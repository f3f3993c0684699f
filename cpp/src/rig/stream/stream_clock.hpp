#pragma once

#include <cstdint>
#include <optional>
#include <utility>

namespace birdcore {

/// A stretch in which the device lost audio or was served late.
struct Dropout {
    std::int64_t sample = 0;        ///< samples that had arrived before it
    std::int64_t lost_samples = 0;  ///< its length, estimated from the system clock
};

/// Estimates how much audio a device has lost, which drivers do not report.
///
/// Lag is the system clock minus the audio's own time. On a healthy stream it changes only by the
/// drift between the two crystals; a dropout raises it for good, by the length of the gap.
class StreamClock {
public:
    explicit StreamClock(double rate_hz) noexcept : rate_hz_(rate_hz) {}

    /// Call once per block, with its first sample and when that was captured. `flagged` is the
    /// driver's warning. Returns a dropout once its length has settled, a moment after it ended.
    std::optional<Dropout> update(std::int64_t sample, double captured_s, bool flagged) noexcept;

    /// The dropout that has not settled yet, for when the stream ends.
    std::optional<Dropout> settle() noexcept { return std::exchange(settling_, std::nullopt); }

    [[nodiscard]] std::int64_t lost_samples() const noexcept { return lost_samples_; }

private:
    void open_dropout(std::int64_t sample, double excess_s) noexcept;

    double rate_hz_;
    std::optional<double> usual_lag_s_;
    std::optional<Dropout> settling_;
    std::int64_t lost_samples_ = 0;
    std::int64_t watch_start_ = 0;
    double least_excess_s_ = 0;  // since watch_start_
};

}  // namespace birdcore
