#include "pitch/voicing.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "pitch/range.hpp"

namespace birdcore::pitch {
namespace {

constexpr float kUsualCost = 0.55F;

// An echo is as periodic as its note, so only its level tells: far below a peak that is forgotten
// as fast as a room rings down. A note that fades more slowly takes the peak with it, and is kept.
constexpr float kEchoDiscount = 0.8F;
constexpr float kPeakDecayDbPerS = 250, kMaybeEchoDb = 7, kSurelyEchoDb = 15;

// A dull, low sound that does not stand out from the background is probably a fan.
constexpr float kFanDiscount = 0.3F;
constexpr float kLowHz = 1000, kNotLowHz = 1500, kBackgroundDb = 12, kStandsOutDb = 18;
constexpr float kBackgroundRiseS = 2, kBackgroundFallS = 0.05F;

// While a note swells, each period is louder than the last, which looks like aperiodicity.
constexpr float kOnsetSurcharge = 0.3F;
constexpr float kSteadyDbPerS = 1200, kOnsetDbPerS = 3500;

}  // namespace

Voicing::Voicing(double hop_s, bool keep_echoes) noexcept
    : hop_s_(static_cast<float>(hop_s)), keep_echoes_(keep_echoes) {}

float Voicing::unvoiced_cost(float power, float dullness, float best_f0_hz) noexcept {
    if (power < kSilentPower) {
        reset();
        return 0;
    }
    const float level_db = 10 / std::numbers::ln10_v<float> * std::log(power);
    Levels levels = levels_.value_or(Levels{level_db, level_db, level_db});
    const float rise_db_per_s = (level_db - levels.previous_db) / hop_s_;
    levels.rise_s = std::min(levels.rise_s + hop_s_, kBackgroundRiseS);
    const float follow_s = level_db > levels.background_db ? levels.rise_s : kBackgroundFallS;
    levels.previous_db = level_db;
    levels.peak_db = std::max(level_db, levels.peak_db - kPeakDecayDbPerS * hop_s_);
    levels.background_db += (level_db - levels.background_db) * std::min(1.0F, hop_s_ / follow_s);
    levels_ = levels;

    const float echo =
        keep_echoes_ ? 0 : ramp(levels.peak_db - level_db, kMaybeEchoDb, kSurelyEchoDb);
    const float fan = dullness * ramp(best_f0_hz, kNotLowHz, kLowHz) *
                      ramp(level_db - levels.background_db, kStandsOutDb, kBackgroundDb);
    const float onset = (1 - fan) * ramp(rise_db_per_s, kSteadyDbPerS, kOnsetDbPerS);
    return kUsualCost - kEchoDiscount * echo - kFanDiscount * fan + kOnsetSurcharge * onset;
}

}  // namespace birdcore::pitch
