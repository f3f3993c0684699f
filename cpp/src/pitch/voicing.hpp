#pragma once

#include <optional>

namespace birdcore::pitch {

/// Prices the choice "unvoiced" for each frame in turn, from the course of the sound's level.
/// A frame tends to be voiced if its best candidate costs less.
class Voicing {
public:
    Voicing(double hop_s, bool keep_echoes) noexcept;

    float unvoiced_cost(float power, float dullness, float best_f0_hz) noexcept;
    void reset() noexcept { levels_.reset(); }

private:
    struct Levels {
        float previous_db, peak_db, background_db;
        float rise_s = 0;  // the background's time constant, which is short while little is known
    };

    float hop_s_;
    bool keep_echoes_;
    std::optional<Levels> levels_;  // none at the start and in digital silence
};

}  // namespace birdcore::pitch
