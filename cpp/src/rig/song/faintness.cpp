#include "rig/song/faintness.hpp"

#include <algorithm>
#include <cmath>

namespace birdcore {
namespace {

constexpr auto kLoudnessSteps = static_cast<std::int64_t>(kLoudnessS / SongBand::kStepS);
constexpr auto kRhythmSteps = static_cast<std::int64_t>(kRhythmS / SongBand::kStepS);
/// Above the median, so that the bird takes over from a neighbour who happened to sing first.
constexpr double kUsualPercentile = 70;
/// One loud accident must not shut the bird out: a few renditions give way to many faint ones.
constexpr std::size_t kSettled = 5, kFaintPerKnown = 15;
constexpr double kSameSound = 0.85;  // the correlation of two microphones' amplitudes
constexpr double kRoomsDifferDb = 3;

/// Some targets, such as introductory notes, vary widely. They get up to kSpareDb more room.
double least_db(const RunningPercentile& known_db, double margin_db) noexcept {
    constexpr double kLowPercentile = 10, kSpareDb = 6;
    const double usual_least_db = known_db.at(kUsualPercentile) - margin_db;
    return std::clamp(known_db.at(kLowPercentile) - kSpareDb, usual_least_db - kSpareDb,
                      usual_least_db);
}

double amplitude_correlation(const SongBand& a, const SongBand& b, std::int64_t end) noexcept {
    double sum_a = 0, sum_b = 0, squares_a = 0, squares_b = 0, products = 0;
    for (std::int64_t k = end - kRhythmSteps; k < end; ++k) {
        const double x = std::sqrt(a.step(k).powers[0]), y = std::sqrt(b.step(k).powers[0]);
        sum_a += x;
        sum_b += y;
        squares_a += x * x;
        squares_b += y * y;
        products += x * y;
    }
    constexpr auto kN = static_cast<double>(kRhythmSteps);
    return ((kN * products) - (sum_a * sum_b)) /
           std::sqrt(((kN * squares_a) - (sum_a * sum_a)) * ((kN * squares_b) - (sum_b * sum_b)));
}

}  // namespace

std::optional<Loudness> loudness_at(const SongBand& band, std::int64_t sample) noexcept {
    const std::int64_t end = band.n_steps_by(sample);
    double peak = 0;
    for (std::int64_t k = end - kLoudnessSteps; k < end; ++k) {
        peak = std::max(peak, band.step(k).powers[0]);
    }
    const Loudness found{10 * std::log10(peak),
                         10 * std::log10(peak / band.step(end - 1).room_power)};
    return std::isfinite(found.above_room_db) ? std::optional(found) : std::nullopt;
}

bool is_louder_on(const SongBand& other, const SongBand& own, std::int64_t sample,
                  double margin_db) noexcept {
    const std::optional<Loudness> there = loudness_at(other, sample),
                                  here = loudness_at(own, sample);
    // A microphone that is only turned up higher hears the sound less well over its own room.
    return there && here && there->level_db > here->level_db + margin_db &&
           there->above_room_db > here->above_room_db - kRoomsDifferDb &&
           amplitude_correlation(other, own, own.n_steps_by(sample)) > kSameSound;
}

UsualLoudness::UsualLoudness(const std::vector<Loudness>& earlier) {
    for (const Loudness& one : earlier) learn(one);
}

bool UsualLoudness::is_faint(const Loudness& one, std::optional<double> margin_db) noexcept {
    const std::size_t n_known = level_db_.size();
    if (margin_db && n_known > 0 && one.level_db < least_db(level_db_, *margin_db) &&
        one.above_room_db < least_db(above_room_db_, *margin_db)) {
        if (n_known >= kSettled || ++n_faint_in_row_ <= kFaintPerKnown * n_known) return true;
        level_db_.clear();
        above_room_db_.clear();
    }
    n_faint_in_row_ = 0;
    learn(one);
    return false;
}

void UsualLoudness::learn(const Loudness& one) noexcept {
    level_db_.add(one.level_db);
    above_room_db_.add(one.above_room_db);
}

}  // namespace birdcore
