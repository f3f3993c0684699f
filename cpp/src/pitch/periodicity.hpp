#pragma once

#include <array>
#include <cstddef>
#include <span>
#include <vector>

#include "pitch/fine_signal.hpp"
#include "pitch/pitch_kernels.hpp"

namespace birdcore::pitch {

/// A moving mean this long, subtracted, takes 18 dB off 250 Hz and nothing off 900 Hz.
inline constexpr double kRumbleMeanS = 1 / 900.0;

/// For each frame, 1 if its power lies below about 600 Hz, falling to 0 by 1 kHz.
///
/// Such sound fills a short window with only a few independent samples, so that a fan's noise
/// often repeats by chance. It must repeat more closely than other sound to count as voiced.
Row dullness(const Row* differences, std::span<const Lag> lags, double rate_hz) noexcept;

/// What is known of each frame of a batch before the frames are joined into a track.
struct Evidence {
    Dips dips;
    Row power, dullness;
};

/// Measures how well each of a batch of frames repeats at every lag.
///
/// A comparison takes a run from each of two combs of the fine signal. A comb's rows are
/// contiguous, which keeps the work in the first-level cache.
class Periodicity {
public:
    /// A lag is tried on `window_s` plus a number of its own periods.
    Periodicity(const FineSignal& fine, double window_s);

    /// Fine samples read on each side of a frame's centre.
    std::size_t reach() const noexcept { return places_.size() / 2; }
    Evidence measure(const std::array<const float*, kBatch>& centres) noexcept;

private:
    std::size_t place(std::size_t sample) const noexcept;
    Comparison centred(std::size_t centre, std::size_t lag, double window_samples,
                       std::size_t step) const noexcept;
    void damp_rumble() noexcept;

    const PitchKernels* kernels_;
    double rate_hz_;
    std::size_t n_combs_;
    std::size_t mean_half_;  // of the moving mean that damps rumble, in rows of a comb
    std::vector<Lag> lags_;
    LagLimits limits_;
    std::size_t comb_rows_ = 0;
    std::vector<std::size_t> places_;  // the row of each fine sample
    std::vector<Comparison> comparisons_, hoot_comparisons_;
    AlignedVector<Row> rows_, differences_;
};

}  // namespace birdcore::pitch
