#include "rig/stream/audio_processor.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "rig/stream/platform.hpp"

namespace birdcore {
namespace {

// From portaudio.h: input and output, underflow and overflow; and the callback's two answers.
constexpr unsigned long kDropoutFlags = 0xF;
constexpr int kContinue = 0;
constexpr int kComplete = 1;

constexpr auto kRelaxed = std::memory_order_relaxed;

/// How long ago the block's first frame was captured. Some drivers leave the times at zero.
double age_s(const CallbackTimes* times, double period_s) noexcept {
    if (times == nullptr || times->input_adc_s == 0) return period_s;
    const double reported_s = times->current_s - times->input_adc_s;
    return reported_s > 0 && reported_s < 1 ? reported_s : period_s;
}

}  // namespace

AudioProcessor::AudioProcessor(const StreamFormat& format)
    : format_(format), clock_(format.rate_hz) {
    if (!std::isfinite(format.rate_hz) || format.rate_hz < 1 || format.rate_hz > 1e6) {
        throw std::invalid_argument("rate_hz is " + std::to_string(format.rate_hz) +
                                    "; give a sample rate up to 1 MHz, such as 48000");
    }
}

int AudioProcessor::portaudio_callback(const void* input, void* output, unsigned long n_frames,
                                       const CallbackTimes* times, unsigned long flags,
                                       void* processor) noexcept {
    const bool more = static_cast<AudioProcessor*>(processor)->serve_device(
        static_cast<const float*>(input), static_cast<float*>(output), n_frames, times,
        (flags & kDropoutFlags) != 0);
    return more ? kContinue : kComplete;
}

bool AudioProcessor::serve_device(const float* input, float* output, std::size_t n_frames,
                                  const CallbackTimes* times, bool flagged) noexcept {
    const std::int64_t sample = n_samples_.load(kRelaxed);
    if (stream_is_new_) {
        stream_is_new_ = false;
        flagged = sample > 0;  // a reopened stream follows a gap
        realtime_ = ask_for_realtime_ && request_realtime_priority();
    }
    const std::int64_t entry_ns = monotonic_ns();
    const double period_s = static_cast<double>(n_frames) / format_.rate_hz;
    const double block_age_s = age_s(times, period_s);
    const double captured_s = (static_cast<double>(entry_ns) * 1e-9) - block_age_s;
    count(clock_.update(sample, captured_s, flagged));

    const auto n_wanted = static_cast<std::size_t>(
        std::clamp<std::int64_t>(last_sample_ - sample, 0, static_cast<std::int64_t>(n_frames)));
    const std::size_t n_fed = input == nullptr && format_.n_inputs > 0 ? 0 : n_wanted;
    std::fill(output + (n_fed * format_.n_outputs), output + (n_frames * format_.n_outputs), 0.0F);
    feed(input, output, n_fed, wall_ns() - static_cast<std::int64_t>(block_age_s * 1e9));

    const std::int64_t busy_ns = monotonic_ns() - entry_ns;
    busy_ns_.store(busy_ns_.load(kRelaxed) + busy_ns, kRelaxed);
    const double load = n_frames > 0 ? static_cast<double>(busy_ns) * 1e-9 / period_s : 0;
    if (load > peak_load_.load(kRelaxed)) peak_load_.store(load, kRelaxed);
    return n_samples_.load(kRelaxed) < last_sample_;
}

void AudioProcessor::count(const std::optional<Dropout>& dropout) noexcept {
    if (!dropout) return;
    n_dropouts_.fetch_add(1, kRelaxed);
    dropouts_.push(*dropout);
}

void AudioProcessor::feed(const float* input, float* output, std::size_t n_frames,
                          std::int64_t first_wall_ns) noexcept {
    if (n_frames == 0) return;
    std::fill_n(output, n_frames * format_.n_outputs, 0.0F);
    const std::int64_t sample = n_samples_.load(kRelaxed);
    const std::int64_t lost = clock_.lost_samples() + replay_gap_samples_;
    process({input, output, n_frames, sample, lost, first_wall_ns});
    lost_samples_.store(lost, kRelaxed);
    n_samples_.store(sample + static_cast<std::int64_t>(n_frames), std::memory_order_release);
}

void AudioProcessor::interrupt(std::int64_t gap_samples) noexcept {
    replay_gap_samples_ += gap_samples;
    stream_is_new_ = true;
    count(clock_.settle());
    reset();
}

StreamStatus AudioProcessor::status() noexcept {
    return {.n_samples = n_samples(),
            .lost_samples = lost_samples_,
            .n_dropouts = n_dropouts_,
            .busy_s = static_cast<double>(busy_ns_) * 1e-9,
            .peak_load = peak_load_.exchange(0),
            .realtime = realtime_};
}

}  // namespace birdcore
