#pragma once

#include <algorithm>
#include <cstddef>
#include <span>

#include "dsp/simd.hpp"

namespace birdcore {

/// A ring whose latest values are always contiguous, so that kernels read it with no wrap-around.
/// Values are appended to a straight array; when that fills, the history moves back to its start.
/// It begins full of zeros. A vector may be read or written past the newest value.
class SlidingBuffer {
public:
    /// `n_history` values stay readable before each piece of up to `max_piece` new ones.
    SlidingBuffer(std::size_t n_history, std::size_t max_piece)
        : n_history_(n_history),
          capacity_(n_history + std::max(n_history, max_piece)),
          values_(capacity_ + kMaxLanes),
          end_(n_history) {}

    /// Adds n values, for the caller to fill, and returns the first of them.
    float* extend(std::size_t n) noexcept {
        if (end_ + n > capacity_) {
            std::copy(end() - n_history_, end(), values_.data());
            end_ = n_history_;
        }
        end_ += n;
        return values_.data() + (end_ - n);
    }

    void append(std::span<const float> piece) noexcept {
        std::copy(piece.begin(), piece.end(), extend(piece.size()));
    }

    /// One past the newest value.
    const float* end() const noexcept { return values_.data() + end_; }

    void reset() noexcept {
        std::fill(values_.begin(), values_.end(), 0.0F);
        end_ = n_history_;
    }

private:
    std::size_t n_history_, capacity_;
    AlignedVector<float> values_;
    std::size_t end_;
};

}  // namespace birdcore
