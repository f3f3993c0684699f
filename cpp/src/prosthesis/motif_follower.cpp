#include "prosthesis/motif_follower.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "dsp/require.hpp"

namespace birdcore {
namespace {

constexpr int kBeam = 40;  // paths this many samples from the best are forgotten

// Costs are negative log-likelihoods for one sample.
constexpr double kWarpCost = 4;     // of waiting, or of skipping a sample of the contour
constexpr double kMaxCost = 12;     // so that a single spike decides nothing
constexpr double kRestCost = 0.5;   // what a true path costs on average
constexpr double kMaxRestCost = 8;  // below kMaxCost: any other gesture also ends the motif

constexpr double kFirstPlaceCost = 2;  // of starting kSlack away from the place given

constexpr double kLeadInVariance = 0.04;  // what comes before a motif differs from one to the next
constexpr double kDriftPerSample = 2e-4;
constexpr double kFirstGainVariance = 0.16;
constexpr double kMinGain = 0.3;
constexpr double kWander = 0.005;  // of gain and offset, per sample
// Neighbouring samples err together, so about this many are worth one independent measurement.
constexpr double kCorrelatedSamples = 4;

constexpr int kLookAhead = 10;  // samples in which a syllable's pressure builds up
constexpr double kWeakestPulse = 0.3;
constexpr double kPressingShare = 0.25;  // of the pulse's height

constexpr double square(double x) { return x * x; }

}  // namespace

MotifFollower::MotifFollower(std::vector<float> contour, double scatter)
    : contour_(std::move(contour)), scatter_(scatter), paths_(contour_.size()) {
    require(last() > kLeadIn + kSlack, "the contour is shorter than any motif");
    require(std::ranges::all_of(contour_, [](float x) { return std::abs(x) < 1e3F; }),
            "the contour must be finite, and near 1 in syllables");
    require(scatter >= 1e-3 && scatter <= 10, "scatter is ", scatter, "; use about 0.1");
}

void MotifFollower::start(std::span<const float> recent, double level,
                          const RestLevel& rest) noexcept {
    origin_ = rest.pressure();
    const double rest_variance = square(scatter_) + square(kDriftPerSample * rest.age_samples());
    level_ = level;
    low_ = 0;
    high_ = 2 * kSlack;
    best_ = kSlack;
    for (int place = low_; place <= high_; ++place) {
        const double cost = kFirstPlaceCost * square(1.0 * (place - kSlack) / kSlack);
        paths_[place] = {cost, 1, 0, kFirstGainVariance, 0, rest_variance};
    }
    for (const float pressure : recent.subspan(1)) follow(pressure);
    doubt_ = 0;
}

void MotifFollower::follow(float pressure) noexcept {
    const double scaled = (pressure - origin_) / level_;
    const Path before = paths_[best_];
    const double variance = square(scatter_ * before.gain);

    const int low = std::max(low_, best_ - kBeam);
    const int high = std::min({high_ + 2, best_ + kBeam, last()});
    best_ = high;
    for (int place = high; place >= low; --place) {  // downwards, since paths come from below
        paths_[place] = best_way_to(place);
        observe(paths_[place], contour_[place], scaled,
                variance + (place < kLeadIn ? kLeadInVariance : 0));
        if (paths_[place].cost < paths_[best_].cost) best_ = place;
    }
    low_ = low;
    high_ = high;

    // A bird that has stopped may well breathe in, so only pressure above rest speaks against it.
    const double above_rest = std::max(0.0, scaled - before.offset);
    const double rest_cost =
        kRestCost + std::min(square(above_rest) / (2 * variance), kMaxRestCost);
    doubt_ = std::max(0.0, doubt_ + (paths_[best_].cost - before.cost) - rest_cost);
    is_waiting_ = falls_short(scaled);
}

bool MotifFollower::falls_short(double scaled) const noexcept {
    const auto here = contour_.begin() + best_;
    const double height = *std::max_element(here, here + std::min(kLookAhead, last() - best_) + 1);
    const Path& path = paths_[best_];
    const double needed = std::max(kPressingShare * height, std::min(2 * scatter_, height / 2));
    return height > kWeakestPulse && scaled - path.offset < needed * path.gain;
}

MotifFollower::Path MotifFollower::best_way_to(int place) const noexcept {
    Path best{};
    best.cost = std::numeric_limits<double>::infinity();
    for (int from = std::max(low_, place - 2); from <= std::min(high_, place); ++from) {
        const double cost = paths_[from].cost + (from == place - 1 ? 0 : kWarpCost);
        if (cost < best.cost) {
            best = paths_[from];
            best.cost = cost;
        }
    }
    return best;
}

void MotifFollower::observe(Path& path, double contour, double pressure, double variance) noexcept {
    path.gain_variance += square(kWander);
    path.offset_variance += square(kWander);
    const double with_gain = (path.gain_variance * contour) + path.covariance;
    const double with_offset = (path.covariance * contour) + path.offset_variance;
    const double uncertainty = (with_gain * contour) + with_offset;

    const double limit = std::sqrt(2 * kMaxCost * (variance + uncertainty));
    const double error = std::clamp(pressure - (path.gain * contour) - path.offset, -limit, limit);
    path.cost += square(error) / (2 * (variance + uncertainty));

    const double total = (kCorrelatedSamples * variance) + uncertainty;
    path.gain = std::max(kMinGain, path.gain + (with_gain * error / total));
    path.offset += with_offset * error / total;
    path.gain_variance -= with_gain * with_gain / total;
    path.covariance -= with_gain * with_offset / total;
    path.offset_variance -= with_offset * with_offset / total;
}

}  // namespace birdcore
