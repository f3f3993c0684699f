// The gesture at each frame: held or read from a table, and joined to the last one by a glide.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <span>

#include "birdcore/syrinx/voice.hpp"
#include "syrinx/model.hpp"

namespace birdcore::syrinx {

inline bool is_finite(const Gesture& gesture) noexcept {
    return std::isfinite(gesture.alpha + gesture.beta + gesture.gain);
}

inline Gesture blend(const Gesture& from, const Gesture& to, double share) noexcept {
    return {from.alpha + share * (to.alpha - from.alpha), from.beta + share * (to.beta - from.beta),
            from.gain + share * (to.gain - from.gain)};
}

class GestureTrack {
public:
    explicit GestureTrack(double glide_s) : glide_step_(1 / (glide_s * kFrameRateHz)) {}

    void reset(const Gesture& gesture) noexcept {
        now_ = held_ = is_finite(gesture) ? gesture : Gesture{};
        table_ = {};
        glided_ = 1;
        start_s_ = 0;
        n_frames_ = 0;
    }

    void hold(const Gesture& gesture) noexcept {
        held_ = is_finite(gesture) ? gesture : muted();
        table_ = {};
        begin_glide();
    }

    void stop() noexcept { hold(muted()); }

    void play(std::span<const TimedGesture> table, double from_s) noexcept {
        stop();
        if (!std::isfinite(from_s)) return;
        table_ = table;
        start_s_ = from_s;
        n_frames_ = 0;
        row_ = static_cast<std::size_t>(
            std::ranges::upper_bound(table, from_s, {}, &TimedGesture::time_s) - table.begin());
    }

    Gesture next() noexcept {
        const Gesture target = table_.empty() ? held_ : read_table();
        ++n_frames_;
        if (glided_ >= 1) return now_ = target;
        glided_ = std::min(1.0, glided_ + glide_step_);
        return now_ = blend(glide_from_, target, glided_);
    }

    [[nodiscard]] double time_s() const noexcept {
        return start_s_ + static_cast<double>(n_frames_) * (1 / kFrameRateHz);
    }

private:
    [[nodiscard]] Gesture muted() const noexcept { return {now_.alpha, now_.beta, 0}; }

    void begin_glide() noexcept {
        glide_from_ = now_;
        glided_ = 0;
    }

    // Before the first row, that row holds. Two rows at one time make a jump, which is glided.
    Gesture read_table() noexcept {
        const double time = time_s();
        while (row_ < table_.size() && table_[row_].time_s <= time) {
            if (row_ > 0 && table_[row_].time_s == table_[row_ - 1].time_s) begin_glide();
            ++row_;
        }
        if (row_ < table_.size()) {
            const Gesture gesture = row_ == 0 ? table_[0].gesture : between_rows(time);
            if (is_finite(gesture)) return gesture;
        }
        stop();
        return held_;
    }

    [[nodiscard]] Gesture between_rows(double time) const noexcept {
        const TimedGesture& before = table_[row_ - 1];
        const TimedGesture& after = table_[row_];
        return blend(before.gesture, after.gesture,
                     (time - before.time_s) / (after.time_s - before.time_s));
    }

    double glide_step_;
    double glided_ = 1;  // share of the glide done
    Gesture glide_from_;
    Gesture held_;
    Gesture now_;
    std::span<const TimedGesture> table_;
    std::size_t row_ = 0;  // the first row that lies ahead
    double start_s_ = 0;
    std::int64_t n_frames_ = 0;
};

}  // namespace birdcore::syrinx
