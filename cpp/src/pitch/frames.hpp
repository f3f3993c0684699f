#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <span>

#include "dsp/sliding_buffer.hpp"

namespace birdcore::pitch {

/// Cuts a stream into overlapping frames. Frame k is centred on sample offset + k * hop, and
/// silence precedes the stream.
class Frames {
public:
    struct Config {
        double hop;
        std::size_t reach;  ///< Samples needed on each side of a centre.
        std::size_t max_piece;
        double offset = 0;
        std::size_t n_together = 1;  ///< Frames that become ready at once.
    };

    explicit Frames(const Config& config)
        : config_(config),
          samples_(2 * config.reach + static_cast<std::size_t>(config.hop * config.n_together) + 2,
                   config.max_piece) {}

    /// Take all the frames that are ready before appending again.
    void append(std::span<const float> piece) noexcept {
        samples_.append(piece);
        n_samples_ += static_cast<std::int64_t>(piece.size());
    }

    bool ready() const noexcept {
        const auto reach = static_cast<std::int64_t>(config_.reach);
        return centre_sample(config_.n_together - 1) + reach < n_samples_;
    }

    /// The centre of the i-th frame that is ready, counted from the start of the stream.
    std::int64_t centre_sample(std::size_t i = 0) const noexcept {
        return std::llround(config_.offset + config_.hop * (next_ + i));
    }
    const float* centre(std::size_t i = 0) const noexcept {
        return samples_.end() - (n_samples_ - centre_sample(i));
    }

    void advance() noexcept { next_ += config_.n_together; }

    void reset() noexcept {
        samples_.reset();
        n_samples_ = 0;
        next_ = 0;
    }

private:
    Config config_;
    SlidingBuffer samples_;
    std::int64_t n_samples_ = 0;
    std::uint64_t next_ = 0;
};

}  // namespace birdcore::pitch
