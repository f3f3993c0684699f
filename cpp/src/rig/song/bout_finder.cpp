#include "rig/song/bout_finder.hpp"

#include <algorithm>
#include <cmath>

namespace birdcore {
namespace {

constexpr double kRiseAndFall = 8;  // 9 dB
constexpr double kAboveRoom = 6.3;  // 8 dB
constexpr double kQuietest = 1e-12;
constexpr int kFewestSteps = 5, kMostSteps = 150;  // of a syllable
constexpr double kLongestS = 1;                    // of four syllables
constexpr double kLeastSoundingShare = 0.25;
constexpr double kLeastSpreadOctaves = 0.08;
/// m0 m4 / m2² of a spectrum's moments is 1 for a pure tone, and about 1.7 for flat noise.
constexpr double kMostTonalRatio = 1.3;
constexpr int kFewestTonalSteps = 5;

}  // namespace

std::optional<BoutFinder::Song> BoutFinder::add(const SongBand::Step& step) noexcept {
    const auto [power, second_moment, fourth_moment] = step.powers;
    if (sounding_.n_steps == 0) {
        trough_power_ = std::min(trough_power_.value_or(power), power);
        // Where the gaps are digital silence, the "room" is the softest sound of the song.
        const bool is_over_room =
            power > kAboveRoom * step.room_power || *trough_power_ < kQuietest;
        if (!is_over_room || power <= kRiseAndFall * std::max(*trough_power_, kQuietest)) return {};
        sounding_.first_sample = step.end_sample;
    }
    sounding_.peak_power = std::max(sounding_.peak_power, power);
    if (kRiseAndFall * power >= sounding_.peak_power && sounding_.n_steps < kMostSteps) {
        const double octaves = 0.5 * std::log2((second_moment / power) + kQuietest);
        ++sounding_.n_steps;
        sounding_.n_tonal +=
            power * fourth_moment < kMostTonalRatio * second_moment * second_moment ? 1 : 0;
        sounding_.octaves += octaves;
        sounding_.squared_octaves += octaves * octaves;
        return {};
    }

    const Syllable ended = sounding_;
    sounding_ = {};
    trough_power_ = power;
    if (ended.n_steps < kFewestSteps) return {};
    std::shift_left(latest_.begin(), latest_.end(), 1);
    latest_.back() = ended;
    if (!is_song(step.end_sample)) return {};
    return Song{latest_[0].first_sample, step.end_sample, 10 * std::log10(ended.peak_power)};
}

bool BoutFinder::is_song(std::int64_t last_sample) const noexcept {
    Syllable all;
    for (const Syllable& one : latest_) {
        all.n_steps += one.n_steps;
        all.n_tonal += one.n_tonal;
        all.octaves += one.octaves;
        all.squared_octaves += one.squared_octaves;
    }
    const double span_s = static_cast<double>(last_sample - latest_[0].first_sample) / rate_hz_;
    const double mean = all.octaves / all.n_steps;
    const double variance = (all.squared_octaves / all.n_steps) - (mean * mean);
    return latest_[0].n_steps > 0 && span_s <= kLongestS &&
           all.n_steps * SongBand::kStepS >= kLeastSoundingShare * span_s &&
           variance >= kLeastSpreadOctaves * kLeastSpreadOctaves &&
           all.n_tonal >= kFewestTonalSteps;
}

}  // namespace birdcore
