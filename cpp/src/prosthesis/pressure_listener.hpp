#pragma once

#include <cstdint>
#include <vector>

#include "dsp/sliding_buffer.hpp"
#include "prosthesis/motif_follower.hpp"

namespace birdcore {

/// What calibration learns about one bird. Everything is at 500 Hz, with expiration positive.
struct ListenerConfig {
    /// Pressure about a motif's onset, 15 to 150 ms each: one for each way of leading into it.
    std::vector<std::vector<float>> templates;
    std::vector<float> biases;  ///< added to each one's correlation, so one threshold serves all
    double threshold = 0.9;     ///< on the highest normalised correlation
    double restart_threshold = 1.0;  ///< the same during a motif, whose syllables must not pass it
    int join_samples = 0;            ///< how long after the onset the threshold is usually passed
    double spread = 1;      ///< usual standard deviation of the pressure that matches a template
    double min_spread = 0;  ///< correlation ignores size, so quiet breathing must be kept out
    /// Over the last join_samples + 3, in spreads. What leads into a motif must not suffice alone.
    double min_rise = 0;

    std::vector<float> contour;  ///< as for MotifFollower
    double scatter = 0.1;
    double level = 1;  ///< the pressure of 1 on the contour, when the spread is the usual one
    double max_doubt = 20;
    int check_samples = 1;  ///< how often the bird may be found to have stopped
};

enum class MotifChange : std::uint8_t { none, started, restarted, finished, interrupted };

/// Decides, from air-sac pressure, when a bird starts its motif, where it is, and when it stops.
class PressureListener {
public:
    explicit PressureListener(const ListenerConfig& config);

    MotifChange listen(float pressure) noexcept;
    void reset() noexcept;

    bool singing() const noexcept { return singing_; }
    bool is_waiting() const noexcept { return follower_.is_waiting(); }
    int position() const noexcept { return follower_.position(); }
    /// Of the latest samples with the best template; -1 while the pressure is quiet or not rising.
    double correlation() const noexcept { return correlation_; }
    double doubt() const noexcept { return follower_.doubt(); }

private:
    void remember(float pressure) noexcept;
    void correlate() noexcept;
    void start() noexcept;
    MotifChange check() noexcept;

    ListenerConfig config_;  // with templates of zero mean and unit length
    MotifFollower follower_;
    RestLevel rest_;
    std::size_t n_window_, n_recent_;
    SlidingBuffer history_;
    bool is_empty_ = true, singing_ = false;
    int n_sung_ = 0;
    double correlation_ = -1, spread_ = 0, start_correlation_ = 0;
};

}  // namespace birdcore
