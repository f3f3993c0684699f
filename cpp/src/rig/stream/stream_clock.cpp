#include "rig/stream/stream_clock.hpp"

#include <algorithm>
#include <cmath>

namespace birdcore {
namespace {

constexpr double kSettleS = 0.25;      // late blocks have caught up by then
constexpr double kWatchS = 1.0;        // a lag that lasts this long is not scheduling jitter
constexpr double kSilentGapS = 0.005;  // five times the drift of a very poor crystal in kWatchS

}  // namespace

void StreamClock::open_dropout(std::int64_t sample, double excess_s) noexcept {
    const std::int64_t lost = std::llround(std::max(excess_s, 0.0) * rate_hz_);
    if (!settling_) settling_ = Dropout{.sample = sample};
    settling_->lost_samples += lost;
    lost_samples_ += lost;
    watch_start_ = sample;
    least_excess_s_ = 0;
}

std::optional<Dropout> StreamClock::update(std::int64_t sample, double captured_s,
                                           bool flagged) noexcept {
    const double lag_s = captured_s - (static_cast<double>(sample + lost_samples_) / rate_hz_);
    if (!usual_lag_s_) usual_lag_s_ = lag_s;
    const double excess_s = lag_s - *usual_lag_s_;

    if (excess_s < 0 && settling_) {  // the stream caught up: that part was late, not lost
        const auto refund =
            std::min<std::int64_t>(settling_->lost_samples, std::llround(-excess_s * rate_hz_));
        settling_->lost_samples -= refund;
        lost_samples_ -= refund;
    } else if (excess_s < 0) {
        usual_lag_s_ = lag_s;
    }
    least_excess_s_ = std::min(least_excess_s_, std::max(excess_s, 0.0));

    if (flagged) {
        open_dropout(sample, excess_s);
    } else if (static_cast<double>(sample - watch_start_) >= kWatchS * rate_hz_) {
        if (least_excess_s_ > kSilentGapS) {  // some drivers lose audio without a flag
            open_dropout(sample, least_excess_s_);
        } else {
            *usual_lag_s_ += least_excess_s_;
            watch_start_ = sample;
            least_excess_s_ = HUGE_VAL;
        }
    }
    if (settling_ && static_cast<double>(sample - settling_->sample) >= kSettleS * rate_hz_) {
        return settle();
    }
    return std::nullopt;
}

}  // namespace birdcore
