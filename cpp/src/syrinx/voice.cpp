// gestures -> labia -> trachea -> cavity and beak -> resampler -> high-pass -> gain -> limiter
//
// The papers apply the gain at the foot of the trachea. There it would also modulate the labia's
// mean position, which the cavity passes 20 dB better than song, and every change would thump.
#include "birdcore/syrinx/voice.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>
#include <vector>

#include "dsp/biquad.hpp"
#include "dsp/denormals.hpp"
#include "dsp/resampler.hpp"
#include "syrinx/gesture_track.hpp"
#include "syrinx/labia_and_tract.hpp"

namespace birdcore {
namespace {

using syrinx::kFrameRateHz;

constexpr std::size_t kMaxFrames = 128;  // integrated at a time
constexpr std::size_t kGainRing = 512;   // frames; beyond kMaxFrames plus the longest latency
constexpr double kSettleS = 0.05;
constexpr double kLimiterReleaseS = 0.05;

// After a divergence the voice is mute while the labia settle again, and then fades in.
constexpr double kMuteFrames = 0.03 * kFrameRateHz;
constexpr double kFadeInFrames = 0.005 * kFrameRateHz;

/// Butterworth of order six. An octave above its cutoff it takes only 0.001 dB.
std::array<Biquad, 3> make_highpass(double cutoff_hz, double rate_hz) {
    const auto section = [&](int k) {
        const double q = 0.5 / std::sin((2 * k + 1) * std::numbers::pi / 12);
        return Biquad::highpass(cutoff_hz, rate_hz, q);
    };
    return {section(0), section(1), section(2)};
}

/// The shortest filter that stops at the Nyquist frequency and, if the rate allows, passes song.
Resampler::Config anti_aliasing(double tick_rate_hz, double rate_hz) {
    constexpr double kTopOfSongHz = 14000, kTransitionTimesWidth = 2.2;
    const double room = std::max(0.5 - kTopOfSongHz / std::min(tick_rate_hz, rate_hz), 0.09);
    const double half_width = std::ceil(kTransitionTimesWidth / room);
    return {.input_rate_hz = tick_rate_hz,
            .output_rate_hz = rate_hz,
            .half_width = static_cast<int>(half_width),
            .cutoff = 0.5 - kTransitionTimesWidth / half_width / 2};
}

/// Uniform noise of unit variance that depends only on the seed and the frame (SplitMix64).
double noise(std::uint64_t seed, std::uint64_t frame) noexcept {
    std::uint64_t z = seed * 0xd1342543de82ef95U + (frame + 1) * 0x9e3779b97f4a7c15U;
    z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9U;
    z = (z ^ (z >> 27U)) * 0x94d049bb133111ebU;
    return static_cast<double>(static_cast<std::int64_t>(z ^ (z >> 31U))) * 0x1p-63 *
           std::numbers::sqrt3;
}

}  // namespace

class Voice::Impl {
public:
    explicit Impl(const VoiceConfig& config)
        : config_(config),
          organ_(config),
          track_(config.glide_s),
          resampler_(anti_aliasing(organ_.tick_rate_hz(), config.rate_hz)),
          highpass_(make_highpass(config.highpass_hz, config.rate_hz)),
          latency_samples_(
              static_cast<int>(std::ceil(resampler_.latency_s() * config.rate_hz - 0.5))),
          release_(std::exp(-1 / (kLimiterReleaseS * config.rate_hz))),
          ticks_(kMaxFrames * organ_.ticks_per_frame()),
          ready_(resampler_.max_output(ticks_.size())) {
        reset({});
    }

    syrinx::GestureTrack& track() noexcept { return track_; }
    int latency_samples() const noexcept { return latency_samples_; }
    const VoiceFaults& faults() const noexcept { return faults_; }

    void reset(const Gesture& gesture) noexcept {
        organ_.reset();
        resampler_.reset();
        for (Biquad& section : highpass_) section.reset();
        track_.reset(gesture);
        gains_.fill(0);
        n_frames_ = n_samples_ = 0;
        n_ready_ = n_taken_ = 0;
        unmute_frame_ = std::numeric_limits<double>::lowest();
        const FlushDenormals flush;
        while (n_frames_ < static_cast<std::int64_t>(kSettleS * kFrameRateHz)) make(kMaxFrames);
        n_taken_ = n_ready_;
        track_.reset(gesture);
        faults_ = {};
        limiter_level_ = 0;
    }

    void process(std::span<float> out) noexcept {
        const FlushDenormals flush;
        while (!out.empty()) {
            if (n_taken_ == n_ready_) make(frames_needed(out.size()));
            const std::size_t n = std::min(out.size(), n_ready_ - n_taken_);
            std::copy_n(ready_.data() + n_taken_, n, out.data());
            n_taken_ += n;
            out = out.subspan(n);
        }
    }

private:
    /// No frame is made early, so a new gesture takes effect at once, whatever the block size.
    std::size_t frames_needed(std::size_t n_samples) const noexcept {
        const auto per_frame = static_cast<std::int64_t>(organ_.ticks_per_frame());
        const std::int64_t n_ticks =
            resampler_.inputs_needed(n_samples_ + static_cast<std::int64_t>(n_samples));
        const std::int64_t n_frames = (n_ticks + per_frame - 1) / per_frame - n_frames_;
        return std::clamp<std::int64_t>(n_frames, 1, kMaxFrames);
    }

    void make(std::size_t n_frames) noexcept {
        const double start_s = track_.time_s();
        track_.fill(std::span(frames_).first(n_frames));
        if (config_.beta_noise > 0) {
            for (std::size_t i = 0; i < n_frames; ++i) {
                frames_[i].beta += config_.beta_noise * noise(config_.seed, n_frames_ + i);
            }
        }
        integrate(n_frames, start_s);
        n_ready_ = resampler_.process({ticks_.data(), n_frames * organ_.ticks_per_frame()}, ready_);
        n_taken_ = 0;
        finish_samples();
    }

    void integrate(std::size_t n_frames, double start_s) noexcept {
        for (std::size_t first = 0; first < n_frames;) {
            const std::span frames = std::span(frames_).first(n_frames).subspan(first);
            const std::size_t n_done =
                organ_.process(frames, &ticks_[first * organ_.ticks_per_frame()]);
            push_gains(frames.first(n_done));
            first += n_done;
            if (first == n_frames) break;
            if (faults_.n_diverged++ == 0)
                faults_.first_diverged_s = start_s + first / kFrameRateHz;
            unmute_frame_ = n_frames_ + kMuteFrames;
            gains_[n_frames_++ % kGainRing] = 0;
            ++first;
        }
    }

    void push_gains(std::span<const Gesture> frames) noexcept {
        const bool is_recovering = n_frames_ < unmute_frame_ + kFadeInFrames;
        for (const Gesture& frame : frames) {
            double gain = frame.gain;
            if (is_recovering) {
                gain *= std::clamp((n_frames_ - unmute_frame_) / kFadeInFrames, 0.0, 1.0);
            }
            gains_[n_frames_++ % kGainRing] = gain;
        }
    }

    void finish_samples() noexcept {
        const double frames_per_sample = kFrameRateHz / config_.rate_hz;
        const double max_peak = config_.max_peak;
        auto [first, second, third] = highpass_;
        double level = limiter_level_;
        // The gain is delayed like the sound that it belongs to.
        auto delayed = static_cast<double>(n_samples_ - latency_samples_);
        for (float& out : std::span(ready_).first(n_ready_)) {
            const double position = std::max(delayed++, 0.0) * frames_per_sample;
            double sample = third(second(first(out))) * gain_at(position);
            const double size = std::abs(sample);
            if (size > faults_.peak) note_peak(size, position);
            if (size > max_peak || level > max_peak) [[unlikely]] {
                level = std::max(size, level * release_);
                sample *= std::min(1.0, max_peak / level);
            }
            out = static_cast<float>(sample);
        }
        n_samples_ += static_cast<std::int64_t>(n_ready_);
        highpass_ = {first, second, third};
        limiter_level_ = level;
    }

    double gain_at(double position) const noexcept {
        const auto frame = static_cast<std::int64_t>(position);
        const double before = gains_[frame % kGainRing], after = gains_[(frame + 1) % kGainRing];
        return before + (position - frame) * (after - before);
    }

    void note_peak(double peak, double position) noexcept {
        faults_.peak = peak;
        faults_.peak_s = track_.time_s() - (n_frames_ - position) / kFrameRateHz;
    }

    VoiceConfig config_;
    syrinx::LabiaAndTract organ_;
    syrinx::GestureTrack track_;
    Resampler resampler_;
    std::array<Biquad, 3> highpass_;
    int latency_samples_;
    double release_;
    std::array<Gesture, kMaxFrames> frames_{};
    std::array<double, kGainRing> gains_{};
    std::vector<float> ticks_, ready_;
    std::size_t n_ready_ = 0, n_taken_ = 0;
    std::int64_t n_frames_ = 0, n_samples_ = 0;
    double unmute_frame_ = 0, limiter_level_ = 0;
    VoiceFaults faults_;
};

Voice::Voice(const VoiceConfig& config) : impl_(std::make_unique<Impl>(config)) {}
Voice::~Voice() = default;
Voice::Voice(Voice&&) noexcept = default;
Voice& Voice::operator=(Voice&&) noexcept = default;

void Voice::set_gesture(const Gesture& gesture) noexcept { impl_->track().hold(gesture); }
void Voice::play(std::span<const TimedGesture> table, double from_s) noexcept {
    impl_->track().play(table, from_s);
}
void Voice::stop() noexcept { impl_->track().stop(); }
void Voice::process(std::span<float> out) noexcept { impl_->process(out); }
void Voice::reset() noexcept { impl_->reset({}); }
void Voice::reset(const Gesture& gesture) noexcept { impl_->reset(gesture); }
int Voice::latency_samples() const noexcept { return impl_->latency_samples(); }
double Voice::time_s() const noexcept { return impl_->track().time_s(); }
VoiceFaults Voice::faults() const noexcept { return impl_->faults(); }

}  // namespace birdcore
