#pragma once

#include <array>
#include <cstddef>
#include <vector>

namespace birdcore {

/// Delays a sound and shifts its pitch, which adds up to 8 ms.
///
/// A read position moves through the recent past faster or slower than sound arrives, so every
/// frequency changes by exactly that ratio. When it runs out of room it jumps, with a short fade,
/// by the lag at which the waveform best repeats: a whole number of periods, for pitches of 300 Hz
/// and more. This is waveform-similarity overlap-add (Verhelst and Roelands 1993).
class PitchShifter {
public:
    static constexpr double kMostAddedS = 0.008;

    PitchShifter(double shift_cents, std::size_t delay_samples, double rate_hz);

    float operator()(float sample) noexcept;
    void reset() noexcept;

private:
    static constexpr std::size_t kTaps = 16, kPhases = 256;

    /// The samples that end `n_ago` before the newest, oldest first.
    [[nodiscard]] const float* ending(std::size_t n_ago, std::size_t n) const noexcept {
        return &past_[newest_ + size_ + 1 - n_ago - n];
    }
    [[nodiscard]] float read(double lag) const noexcept;
    [[nodiscard]] double best_jump() noexcept;

    double drift_;  // of the lag, per sample
    std::size_t delay_samples_, n_fade_, n_compared_, size_;
    double least_lag_, most_lag_;
    std::vector<std::array<float, kTaps>> filters_;  // by the fraction of a sample
    std::vector<float> past_;                        // a ring, stored twice over
    std::vector<double> likeness_;                   // of each jump, from the shortest
    std::size_t shortest_jump_;
    std::size_t newest_ = 0, n_to_fade_ = 0;
    double lag_ = 0, fading_lag_ = 0;
};

}  // namespace birdcore
