#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>

#include "rig/stream/spsc_queue.hpp"
#include "rig/stream/stream_clock.hpp"

namespace birdcore {

struct StreamFormat {
    double rate_hz = 0;
    std::size_t n_inputs = 1;
    std::size_t n_outputs = 0;
};

/// When something happened, on each of the rig's clocks.
struct Moment {
    std::int64_t sample = 0, lost_samples = 0, wall_ns = 0;
};

/// Interleaved audio. Output frame i leaves in the cycle in which input frame i arrived.
struct AudioBlock {
    const float* input;  ///< [n_frames][n_inputs]
    float* output;       ///< [n_frames][n_outputs], silent on entry
    std::size_t n_frames;
    std::int64_t first_sample;  ///< frames that came before this block
    std::int64_t lost_samples;  ///< frames lost so far; first_sample does not count them
    std::int64_t wall_ns;       ///< when the first frame was captured, since 1970 UTC

    [[nodiscard]] Moment moment(std::int64_t sample, double rate_hz) const noexcept {
        const double since_ns = static_cast<double>(sample - first_sample) * (1e9 / rate_hz);
        return {sample, lost_samples, wall_ns + static_cast<std::int64_t>(since_ns)};
    }
};

struct StreamStatus {
    std::int64_t n_samples = 0;
    std::int64_t lost_samples = 0;
    std::int64_t n_dropouts = 0;
    double busy_s = 0;      ///< total time spent in the callback
    double peak_load = 0;   ///< largest share of a block's period used, since the last status
    bool realtime = false;  ///< whether the callback has real-time priority
};

/// PortAudio's PaStreamCallbackTimeInfo, so that the core needs none of its headers.
struct CallbackTimes {
    double input_adc_s, current_s, output_dac_s;
};

/// Something that a sound card or a replay drives, block by block.
///
/// A subclass implements process() and reset(). This class keeps the sample count, dropouts, load
/// and priority, so that they mean the same for every processor.
class AudioProcessor {
public:
    explicit AudioProcessor(const StreamFormat& format);
    virtual ~AudioProcessor() = default;
    AudioProcessor(const AudioProcessor&) = delete;
    AudioProcessor& operator=(const AudioProcessor&) = delete;

    /// A PaStreamCallback for float32 streams; `processor` is the AudioProcessor's address.
    static int portaudio_callback(const void* input, void* output, unsigned long n_frames,
                                  const CallbackTimes* times, unsigned long flags,
                                  void* processor) noexcept;

    /// Processes frames with no device; the first was captured at `first_wall_ns`.
    void feed(const float* input, float* output, std::size_t n_frames,
              std::int64_t first_wall_ns) noexcept;

    // Only while no stream runs:
    /// The next block does not continue the last. A device's gap is measured; give that of a
    /// replay.
    void interrupt(std::int64_t gap_samples = 0) noexcept;
    /// The stream completes once this many frames have been processed in all.
    void stop_after(std::int64_t n_samples) noexcept { last_sample_ = n_samples; }
    /// Whether the first callback asks for real-time priority. It does by default.
    void ask_for_realtime(bool ask) noexcept { ask_for_realtime_ = ask; }

    // From one other thread, at any time:
    StreamStatus status() noexcept;
    bool pop_dropout(Dropout& dropout) noexcept { return dropouts_.pop(dropout); }
    [[nodiscard]] std::int64_t n_samples() const noexcept { return n_samples_.load(); }
    /// Whether the count given to stop_after() has been reached.
    [[nodiscard]] bool finished() const noexcept { return n_samples() >= last_sample_; }
    [[nodiscard]] const StreamFormat& format() const noexcept { return format_; }

protected:
    /// Runs on the audio thread, with any number of frames.
    virtual void process(const AudioBlock& block) noexcept = 0;
    /// Forgets the audio so far and drops pending output. The sample count goes on.
    virtual void reset() noexcept = 0;

private:
    bool serve_device(const float* input, float* output, std::size_t n_frames,
                      const CallbackTimes* times, bool flagged) noexcept;
    void count(const std::optional<Dropout>& dropout) noexcept;

    SpscQueue<Dropout> dropouts_{1024};
    StreamFormat format_;
    StreamClock clock_;
    std::int64_t last_sample_ = std::numeric_limits<std::int64_t>::max();
    std::int64_t replay_gap_samples_ = 0;
    bool ask_for_realtime_ = true;
    bool stream_is_new_ = true;
    std::atomic<bool> realtime_{false};
    std::atomic<std::int64_t> n_samples_{0}, lost_samples_{0}, n_dropouts_{0}, busy_ns_{0};
    std::atomic<double> peak_load_{0};
};

}  // namespace birdcore
