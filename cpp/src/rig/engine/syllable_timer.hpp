#pragma once

#include <birdcore/callback.hpp>
#include <cstdint>
#include <optional>
#include <span>

#include "dsp/biquad.hpp"

namespace birdcore {

/// Finds where syllables begin and end from the share of the energy that lies in the singing band,
/// as Pearre et al. (2017) suggest. Room noise may be in that band too, so a syllable must also be
/// loud enough.
class SyllableTimer {
public:
    struct Config {
        double min_hz = 500;
        double max_hz = 10000;
        double min_band_share = 0.1;
        std::optional<double> threshold_db;  ///< in-band level; by default it follows the room
        double min_gap_s = 0.005;            ///< a shorter dip does not end the syllable
    };
    struct Edge {
        std::int64_t sample;  ///< samples consumed when the edge became known
        bool begins;
        /// Of the gap or syllable that ends. NaN for the first gap, or longer than any syllable.
        double duration_s;
    };

    SyllableTimer(const Config& config, double rate_hz);
    void process(std::span<const float> block, Callback<const Edge&> on_edge) noexcept;
    void reset() noexcept;

private:
    bool is_sounding(double step_power) noexcept;
    void step(Callback<const Edge&> on_edge) noexcept;

    Config config_;
    double rate_hz_;
    std::int64_t step_samples_;
    Biquad remove_offset_, highpass_, lowpass_;
    double fixed_threshold_;
    struct State {
        std::int64_t sample = 0;
        std::int64_t n_summed = 0;
        double band_sum = 0, total_sum = 0;      // of this step
        double band_power = 0, total_power = 0;  // smoothed over steps
        double room_power = 0, peak_power = 0;
        std::optional<std::int64_t> began;
        std::int64_t last_sounding = 0;
        std::optional<std::int64_t> last_ended;
    } state_;
};

}  // namespace birdcore
