// The gesture at each frame: held or read from a table, and joined to the last one by a glide.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <span>

#include "birdcore/syrinx/voice.hpp"
#include "syrinx/model.hpp"

namespace birdcore::syrinx {

inline bool is_playable(const Gesture& gesture) noexcept {
    return std::isfinite(gesture.alpha + gesture.beta + gesture.gain);
}

/// Far beyond any use, but such that no sum or product downstream overflows.
inline Gesture bounded(const Gesture& gesture) noexcept {
    constexpr double kMax = 1e12;
    return {std::clamp(gesture.alpha, -kMax, kMax), std::clamp(gesture.beta, -kMax, kMax),
            std::clamp(gesture.gain, -kMax, kMax)};
}

inline Gesture blend(const Gesture& from, const Gesture& to, double share) noexcept {
    return {from.alpha + share * (to.alpha - from.alpha), from.beta + share * (to.beta - from.beta),
            from.gain + share * (to.gain - from.gain)};
}

class GestureTrack {
public:
    explicit GestureTrack(double glide_s) : glide_step_(1 / (glide_s * kFrameRateHz)) {}

    void reset(const Gesture& gesture) noexcept {
        now_ = {};
        hold(gesture);
        now_ = line_.from;
        glided_ = 1;
        start_s_ = 0;
        n_frames_ = 0;
    }

    void hold(const Gesture& gesture) noexcept {
        const Gesture held = is_playable(gesture) ? bounded(gesture) : muted();
        line_ = {.from = held, .to = held};
        table_ = {};
        begin_glide();
    }

    void stop() noexcept { hold(muted()); }

    void play(std::span<const TimedGesture> table, double from_s) noexcept {
        stop();
        if (table.empty() || !std::isfinite(from_s)) return;
        table_ = table;
        start_s_ = from_s;
        n_frames_ = 0;
        row_ = static_cast<std::size_t>(
            std::ranges::upper_bound(table, from_s, {}, &TimedGesture::time_s) - table.begin());
        follow_table(from_s);
    }

    void fill(std::span<Gesture> frames) noexcept {
        for (Gesture& frame : frames) {
            const double time = time_s();
            ++n_frames_;
            if (time >= line_.end_s) follow_table(time);
            Gesture gesture = blend(line_.from, line_.to, (time - line_.start_s) * line_.per_s);
            if (glided_ < 1) {
                glided_ = std::min(1.0, glided_ + glide_step_);
                gesture = blend(glide_from_, gesture, glided_);
            }
            frame = now_ = gesture;
        }
    }

    double time_s() const noexcept { return start_s_ + n_frames_ * (1 / kFrameRateHz); }

private:
    /// The stretch between two rows. By default it is level and never ends.
    struct Line {
        Gesture from, to;
        double start_s = 0, end_s = std::numeric_limits<double>::infinity(), per_s = 0;
    };

    Gesture muted() const noexcept { return {now_.alpha, now_.beta, 0}; }

    void begin_glide() noexcept {
        glide_from_ = now_;
        glided_ = 0;
    }

    /// Before the first row the labia wait there, muted. Two rows at one time make a jump, which
    /// is glided. The table's end, or a row that is not finite, stops the voice.
    void follow_table(double time) noexcept {
        for (; row_ < table_.size() && table_[row_].time_s <= time; ++row_) {
            if (row_ == 0 || table_[row_].time_s == table_[row_ - 1].time_s) begin_glide();
        }
        if (row_ == table_.size()) return stop();
        const TimedGesture &before = table_[row_ == 0 ? 0 : row_ - 1], &after = table_[row_];
        if (!is_playable(before.gesture) || !is_playable(after.gesture) ||
            !std::isfinite(after.time_s - before.time_s) || (row_ > 0 && before.time_s > time)) {
            return stop();
        }
        line_ = {bounded(before.gesture), bounded(after.gesture), before.time_s, after.time_s, 0};
        if (row_ == 0) {
            line_.from.gain = 0;
        } else {
            line_.per_s = 1 / std::max(after.time_s - before.time_s, 1e-12);
        }
    }

    double glide_step_;
    double glided_ = 1;  // share of the glide done
    Gesture glide_from_, now_;
    Line line_;
    std::span<const TimedGesture> table_;
    std::size_t row_ = 0;  // the first row that lies ahead
    double start_s_ = 0;
    std::int64_t n_frames_ = 0;
};

}  // namespace birdcore::syrinx
