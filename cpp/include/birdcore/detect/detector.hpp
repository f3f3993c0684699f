#pragma once

#include <birdcore/callback.hpp>
#include <birdcore/detect/config.hpp>
#include <cstdint>
#include <memory>
#include <span>

namespace birdcore {

struct Event {
    int target;           ///< index into DetectorConfig::targets
    std::int64_t sample;  ///< when the pulse goes out; it depends only on earlier samples
    float score;
    bool operator==(const Event&) const = default;
};

/// The network's outputs for one frame.
struct FrameScores {
    std::int64_t sample;            ///< the end of the frame
    std::span<const float> scores;  ///< per target; NaN for digital silence or non-finite audio
};

/// The syllable detector of Pearre et al. (2017): spectrogram, network, trigger.
/// Its results are the same for every block size and on every CPU.
class Detector {
public:
    /// Does all the allocation. Audio at an `input_rate_hz` other than the detector's own (the
    /// default) is resampled. Throws std::invalid_argument, naming what is wrong.
    explicit Detector(const DetectorConfig& config, double input_rate_hz = 0);
    Detector(Detector&&) noexcept;
    Detector& operator=(Detector&&) noexcept;
    ~Detector();

    /// Takes any number of samples, with full scale 1. An event is reported, in order, by the call
    /// that brings n_samples() to its `sample`. Never allocates, locks or calls the system.
    void process(std::span<const float> block, Callback<const Event&> on_event,
                 Callback<const FrameScores&> on_frame = {}) noexcept;
    /// As if newly constructed.
    void reset() noexcept;

    const DetectorConfig& config() const noexcept;
    double input_rate_hz() const noexcept;
    /// Input samples so far. Events count in these.
    std::int64_t n_samples() const noexcept;
    /// How much later events come because of resampling; 0 at the detector's own rate.
    double latency_s() const noexcept;

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace birdcore
