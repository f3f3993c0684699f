#pragma once

#include <array>
#include <cstdint>
#include <limits>
#include <optional>

#include "rig/board/ttl_sink.hpp"
#include "rig/engine/engine_config.hpp"

namespace birdcore {

/// What became of a rendition. All but the first four are reasons for withholding feedback.
enum class Verdict {
    kDelivered,
    kDeliveredWithoutTtl,
    kCatch,
    kProbe,
    kNoRule,
    kFeedback,
    kFaint,
    kSequence,
    kHours,
    kBlock,
    kPaused,
    kUnvoiced,
    kWarmUp,
    kPitch,
    kDuration,
    kLevel,
    kRateLimit,
    kPulseLimit,
    kQuota,
    kNoBoard,
};

/// One target, as judged by one rule: a row of the event log.
struct Decision {
    static constexpr double kNone = std::numeric_limits<double>::quiet_NaN();

    int bird = 0;
    int target = 0;  ///< -1 if the rule has none
    int rule = -1;
    int rules_id = 0;
    int source_id = 0;
    Moment moment;
    Schedule::Period period;
    std::uint64_t bout = 0;           ///< counted from 1; 0 outside song
    int sound = -1;                   ///< which of the rule's was played
    std::int64_t action_sample = -1;  ///< when feedback began, or would have in a catch trial
    std::optional<TtlTicket> ttl;     ///< if one was due at once, and the board accepted it
    /// If it counts against the limits on rate: when it was decided, with lost samples included.
    std::optional<std::int64_t> limited_sample;
    /// If the rendition counts toward the usual loudness, in the first of its rows.
    std::optional<Loudness> loudness;
    bool is_only_ttl = false;
    float score = 0;
    Verdict verdict = Verdict::kNoRule;
    std::array<double, kMeasures> value{kNone, kNone, kNone};
    std::array<double, kMeasures> above{kNone, kNone, kNone};  ///< thresholds in force
    std::array<double, kMeasures> below{kNone, kNone, kNone};
};

}  // namespace birdcore
