// The settings of a pitch tracker, and what its methods have in common.
#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string>

#include "birdcore/callback.hpp"
#include "pitch/range.hpp"

namespace birdcore::pitch {

struct TrackerConfig {
    double rate_hz = 0;
    std::string method = "auto";  ///< auto, yin, yin-bird or hps
    double hop_s = 0.0017;
    double min_hz = 0, max_hz = 0, window_s = 0;  ///< 0: the method's default
    bool keep_echoes = false;                     ///< auto: voice reverberation too
    bool sci = false;
    double mean_peak_db = 0;  ///< yin-bird: the recording's MeanPeakLevel
};

/// A TrackerConfig that has been checked, with its defaults filled in.
struct MethodSettings {
    double rate_hz;
    Range range;
    std::size_t hop_samples;
    double window_s;
};

class Method {
public:
    Method() = default;
    Method(const Method&) = delete;
    Method& operator=(const Method&) = delete;
    Method(Method&&) = delete;
    Method& operator=(Method&&) = delete;
    virtual ~Method() = default;

    /// Takes at most kMaxPiece finite samples, and reports frames in order.
    virtual void process(std::span<const float> piece, Callback<PitchEstimate> report) noexcept = 0;
    virtual void reset() noexcept = 0;
    virtual std::size_t latency_samples() const noexcept = 0;
};

std::unique_ptr<Method> make_auto(const MethodSettings& settings, bool keep_echoes);
std::unique_ptr<Method> make_yin(const MethodSettings& settings);
std::unique_ptr<Method> make_yin_bird(const MethodSettings& settings, double mean_peak_db);
std::unique_ptr<Method> make_hps(const MethodSettings& settings);

}  // namespace birdcore::pitch
