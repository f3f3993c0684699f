#include "prosthesis/prosthesis.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace birdcore {
namespace {

constexpr double kMaxDelayS = 5;
constexpr double kRingS = 0.05;  // the tract and its filters are silent this long after a fade

// A gap is followed closely. A syllable is played as fitted unless the bird is clearly elsewhere.
constexpr double kGapToleranceS = 0.001;
constexpr double kSyllableToleranceS = 0.011;
constexpr double kQuietGain = 0.03;  // of the largest

}  // namespace

Prosthesis::Prosthesis(const Config& config)
    : decimator_(config.voice.rate_hz),
      listener_(config.listener),
      voice_(config.voice),
      gestures_(config.gestures),
      sign_(config.inverted ? -1.0F : 1.0F),
      rate_hz_(config.voice.rate_hz),
      ring_s_(config.voice.glide_s + kRingS),
      voice_latency_s_(voice_.latency_samples() / rate_hz_) {
    require(config.delay_s >= 0 && config.delay_s <= kMaxDelayS, "the delay is ", config.delay_s,
            " s; use 0 to ", kMaxDelayS, " s");
    require(gestures_.size() >= 2 && std::ranges::is_sorted(gestures_, {}, &TimedGesture::time_s),
            "the motif needs at least two gestures, in order of time");
    delay_line_.resize(static_cast<std::size_t>(std::round(config.delay_s * rate_hz_)));
    for (const auto& row : gestures_) {
        quiet_gain_ = std::max(quiet_gain_, kQuietGain * row.gesture.gain);
    }
}

void Prosthesis::process(std::span<const float> pressure, std::span<float> sound,
                         Callback<const Event&> on_event, Callback<float> on_pressure) noexcept {
    const auto decide = [&](float mean) {
        on_pressure(mean);
        const MotifChange change = listener_.listen(sign_ * mean);
        steer(change);
        if (change != MotifChange::none) {
            on_event({change, n_samples_, bird_s(), listener_.correlation()});
        }
    };
    // Each piece ends where a decision is due, so the sound does not depend on the block size.
    while (!pressure.empty()) {
        const std::size_t n = std::min(pressure.size(), decimator_.samples_needed());
        render(sound.first(n));
        n_samples_ += static_cast<std::int64_t>(n);
        for (const float sample : pressure.first(n)) decimator_.push(sample, decide);
        pressure = pressure.subspan(n);
        sound = sound.subspan(n);
    }
}

void Prosthesis::interrupt(Callback<const Event&> on_event) noexcept {
    if (listener_.singing()) {
        silence();
        on_event({MotifChange::interrupted, n_samples_, bird_s(), listener_.correlation()});
    }
    listener_.reset();
    std::ranges::fill(delay_line_, 0.0F);
}

void Prosthesis::render(std::span<float> sound) noexcept {
    const auto n_voiced = std::clamp<std::int64_t>(rest_from_ - n_samples_, 0, std::ssize(sound));
    if (n_voiced > 0) voice_.process(sound.first(n_voiced));
    std::ranges::fill(sound.subspan(n_voiced), 0.0F);
    if (delay_line_.empty()) return;
    for (float& sample : sound) {
        std::swap(sample, delay_line_[delay_at_]);
        if (++delay_at_ == delay_line_.size()) delay_at_ = 0;
    }
}

void Prosthesis::steer(MotifChange change) noexcept {
    // A bird may stop in any gap, so no syllable sounds before its pressure has come.
    if (!listener_.singing() || listener_.is_waiting()) {
        silence();
        return;
    }
    // The part of the motif that detection used is skipped, so the sound is not late.
    const double wanted_s = bird_s() + voice_latency_s_;
    const double tolerance_s = is_silent_at(wanted_s) ? kGapToleranceS : kSyllableToleranceS;
    const bool is_in_step = is_playing_ && change == MotifChange::none &&
                            std::abs(voice_.time_s() - wanted_s) <= tolerance_s;
    if (is_in_step) return;
    voice_.play(gestures_, wanted_s);
    is_playing_ = true;
    rest_from_ = std::numeric_limits<std::int64_t>::max();
}

void Prosthesis::silence() noexcept {
    if (!is_playing_) return;
    voice_.stop();
    is_playing_ = false;
    rest_from_ = n_samples_ + std::llround(ring_s_ * rate_hz_);
}

bool Prosthesis::is_silent_at(double time_s) const noexcept {
    const auto row = std::ranges::lower_bound(gestures_, time_s, {}, &TimedGesture::time_s);
    return row == gestures_.end() || row->gesture.gain <= quiet_gain_;
}

}  // namespace birdcore
