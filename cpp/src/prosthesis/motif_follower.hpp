#pragma once

#include <span>
#include <vector>

#include "prosthesis/rest_level.hpp"

namespace birdcore {

/// Tracks where in the motif the bird is, and whether it is still singing.
///
/// The pressure is matched to the motif's usual contour by on-line time warping (Viterbi). Each
/// path carries a Kalman estimate of the sensor's gain and offset, so that neither weakening nor
/// drift looks like an interruption. `doubt` sums, as in Page's CUSUM test, how much better a bird
/// at rest explains the pressure than the best path does.
class MotifFollower {
public:
    /// The contour begins this many samples before the motif's onset.
    static constexpr int kLeadIn = 14;
    /// How far from the truth, in samples, the place given to start() may be.
    static constexpr int kSlack = 4;

    /// `contour` is at 500 Hz, with 0 at rest and 1 in a typical syllable. `scatter` is the
    /// standard deviation of single renditions about it.
    MotifFollower(std::vector<float> contour, double scatter);

    /// `recent` ends now and begins kLeadIn - kSlack samples before the onset. `level` is a guess
    /// at how much pressure is 1 on the contour.
    void start(std::span<const float> recent, double level, const RestLevel& rest) noexcept;
    void follow(float pressure) noexcept;

    /// Samples since the onset, on the contour's time axis.
    int position() const noexcept { return best_ - kLeadIn; }
    bool finished() const noexcept { return best_ == last(); }
    /// The contour rises or is high here, but the bird is not breathing out, or not yet.
    bool is_waiting() const noexcept { return is_waiting_; }
    /// The pressure that the bird would have at rest, judging by the motif so far.
    double rest_pressure() const noexcept { return origin_ + (level_ * paths_[best_].offset); }
    /// A log-likelihood ratio; 0 while the bird sings as expected.
    double doubt() const noexcept { return doubt_; }

private:
    /// The best way to have reached one place, on which pressure = gain * contour + offset.
    struct Path {
        double cost, gain, offset;
        double gain_variance, covariance, offset_variance;
    };

    int last() const noexcept { return static_cast<int>(contour_.size()) - 1; }
    bool falls_short(double scaled) const noexcept;
    Path best_way_to(int place) const noexcept;
    static void observe(Path& path, double contour, double pressure, double variance) noexcept;

    std::vector<float> contour_;
    double scatter_;
    std::vector<Path> paths_;  // by place; only those from low_ to high_ are alive
    int low_ = 0, high_ = 0, best_ = 0;
    bool is_waiting_ = false;
    double origin_ = 0, level_ = 1, doubt_ = 0;
};

}  // namespace birdcore
