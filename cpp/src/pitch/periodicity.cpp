#include "pitch/periodicity.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace birdcore::pitch {
namespace {

constexpr double kCostPerOctave = 0.02;
constexpr double kWindowPeriods = 1.5;  // added to each lag's window
constexpr double kPowerWindowS = 0.0034;

// The search for a hoot needs only every fourth row and every other lag of a comb.
constexpr std::size_t kHootStep = 4;
constexpr double kShortestHootS = 0.001;
constexpr double kHootWindowPeriods = 2;                    // of the longest lag
constexpr float kSurelyHoot = 0.1F, kSurelyNoHoot = 0.25F;  // aperiodicities

}  // namespace

Row dullness(const Row* differences, std::span<const Lag> lags, double rate_hz) noexcept {
    // The difference function of a bright sound has reached its full height within 0.4 ms.
    constexpr double kNearS = 0.0004, kFarS = 0.0013;
    constexpr float kBright = 0.7F, kDull = 0.3F;  // mean to kNearS over mean to kFarS
    Row area{}, near{};
    float lag = 0, near_lag = 1;
    for (std::size_t i = 0; i < lags.size() && lags[i].samples < kFarS * rate_hz; ++i) {
        const float step = lags[i].samples - lag;
        for (std::size_t f = 0; f < kBatch; ++f) area[f] += step * differences[i][f];
        lag += step;
        if (lag < kNearS * rate_hz) {
            near = area;
            near_lag = lag;
        }
    }
    Row dull{};
    for (std::size_t f = 0; f < kBatch; ++f) {
        dull[f] = ramp(near[f] * lag / (near_lag * area[f] + kSilentPower), kBright, kDull);
    }
    return dull;
}

Periodicity::Periodicity(const FineSignal& fine, double window_s)
    : kernels_(&select_pitch_kernels()),
      rate_hz_(fine.rate_hz()),
      n_combs_(fine.n_combs()),
      mean_half_(to_samples(kRumbleMeanS / 2, rate_hz_ / n_combs_)),
      lags_(fine.lags(kCostPerOctave)),
      limits_(fine.lag_limits()),
      differences_(lags_.size()) {
    const auto window = [&](std::size_t lag) { return window_s * rate_hz_ + kWindowPeriods * lag; };
    const std::size_t longest = lags_.back().samples, shift = mean_half_ * n_combs_;
    const double hoot_window = kHootWindowPeriods * longest;
    const double damped_span = std::max(window(longest) + longest, kPowerWindowS * rate_hz_);
    const double span = std::max(damped_span + 2 * shift, hoot_window + longest);
    const std::size_t rounding = (2 * kHootStep + 2) * n_combs_;  // runs grow to whole fours
    places_.resize(2 * round_up(static_cast<std::size_t>(span / 2) + rounding));
    comb_rows_ = places_.size() / n_combs_ + 1;
    rows_.resize(n_combs_ * comb_rows_);
    for (std::size_t sample = 0; sample < places_.size(); ++sample) places_[sample] = place(sample);

    for (const Lag& lag : lags_) {  // damp_rumble will have moved the rows by `shift`
        comparisons_.push_back(centred(reach() - shift, lag.samples, window(lag.samples), 1));
    }
    for (std::size_t lag = longest; lag > kShortestHootS * rate_hz_ + 2 * n_combs_;
         lag -= 2 * n_combs_) {
        hoot_comparisons_.push_back(centred(reach(), lag - lag % n_combs_, hoot_window, kHootStep));
    }
}

std::size_t Periodicity::place(std::size_t sample) const noexcept {
    return sample % n_combs_ * comb_rows_ + sample / n_combs_;
}

Comparison Periodicity::centred(std::size_t centre, std::size_t lag, double window_samples,
                                std::size_t step) const noexcept {
    const std::size_t stride = step * n_combs_;
    const std::size_t n_terms = round_up(static_cast<std::size_t>(window_samples / stride), 4);
    const std::size_t start = centre - ((n_terms - 1) * stride + lag) / 2;
    const std::size_t early = (start + n_combs_ / 2) / n_combs_ * n_combs_;  // in the first comb
    return {place(early), place(early + lag), n_terms};
}

/// Room noise below 500 Hz is often louder than a harmonic stack, which has little power there.
/// That band is therefore turned down in every frame but those that hold a hoot.
void Periodicity::damp_rumble() noexcept {
    const std::size_t n_lags = hoot_comparisons_.size();
    kernels_->differences(rows_.data(), kHootStep, hoot_comparisons_.data(), n_lags,
                          differences_.data());
    Row least{}, total{}, share{};
    least.fill(std::numeric_limits<float>::max());
    for (std::size_t i = 0; i < n_lags; ++i) {
        for (std::size_t f = 0; f < kBatch; ++f) {
            least[f] = std::min(least[f], differences_[i][f]);
            total[f] += differences_[i][f];
        }
    }
    for (std::size_t f = 0; f < kBatch; ++f) {
        share[f] = ramp(least[f] * n_lags / (total[f] + kSilentPower), kSurelyHoot, kSurelyNoHoot);
    }
    for (std::size_t comb = 0; comb < n_combs_; ++comb) {
        kernels_->subtract_local_mean(&rows_[comb * comb_rows_], comb_rows_, mean_half_, share);
    }
}

Evidence Periodicity::measure(const std::array<const float*, kBatch>& centres) noexcept {
    std::array<const float*, kBatch> starts{};
    for (std::size_t frame = 0; frame < kBatch; ++frame) starts[frame] = centres[frame] - reach();
    kernels_->interleave(starts.data(), places_.data(), places_.size(), rows_.data());
    damp_rumble();
    kernels_->differences(rows_.data(), 1, comparisons_.data(), lags_.size(), differences_.data());
    Evidence evidence{};
    kernels_->find_dips(differences_.data(), lags_.data(), lags_.size(), limits_, evidence.dips);
    const std::size_t n_rows = to_samples(kPowerWindowS, rate_hz_ / n_combs_);
    evidence.power =
        kernels_->mean_square(&rows_[reach() / n_combs_ - mean_half_ - n_rows / 2], n_rows);
    evidence.dullness = dullness(differences_.data(), lags_, rate_hz_);
    return evidence;
}

}  // namespace birdcore::pitch
