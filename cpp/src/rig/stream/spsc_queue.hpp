#pragma once

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstddef>
#include <span>
#include <type_traits>
#include <vector>

namespace birdcore {

/// Wait-free queue from one producer thread to one consumer thread.
template <class T>
class SpscQueue {
    static_assert(std::is_trivially_copyable_v<T>, "copying an item must not allocate");

public:
    /// Holds at least `capacity` items. All memory is allocated and touched here.
    explicit SpscQueue(std::size_t capacity) : items_(std::bit_ceil(capacity)) {}

    /// Producer: adds all of `items`, or none if they do not fit.
    bool push(std::span<const T> items) noexcept {
        if (items.size() > room()) return false;
        const std::size_t tail = n_pushed_.load(std::memory_order_relaxed);
        const std::size_t start = tail & (items_.size() - 1);
        const std::size_t n_first = std::min(items.size(), items_.size() - start);
        std::copy_n(items.data(), n_first, items_.data() + start);
        std::copy_n(items.data() + n_first, items.size() - n_first, items_.data());
        n_pushed_.store(tail + items.size(), std::memory_order_release);
        return true;
    }
    bool push(const T& item) noexcept {
        if (room() == 0) return false;
        const std::size_t tail = n_pushed_.load(std::memory_order_relaxed);
        items_[tail & (items_.size() - 1)] = item;
        n_pushed_.store(tail + 1, std::memory_order_release);
        return true;
    }

    /// Consumer: fills `items` as far as the queue allows and returns how many it took.
    std::size_t pop(std::span<T> items) noexcept {
        const std::size_t n = std::min(items.size(), size());
        const std::size_t head = n_popped_.load(std::memory_order_relaxed);
        const std::size_t start = head & (items_.size() - 1);
        const std::size_t n_first = std::min(n, items_.size() - start);
        std::copy_n(items_.data() + start, n_first, items.data());
        std::copy_n(items_.data(), n - n_first, items.data() + n_first);
        n_popped_.store(head + n, std::memory_order_release);
        return n;
    }
    bool pop(T& item) noexcept {
        if (size() == 0) return false;
        const std::size_t head = n_popped_.load(std::memory_order_relaxed);
        item = items_[head & (items_.size() - 1)];
        n_popped_.store(head + 1, std::memory_order_release);
        return true;
    }

    /// The consumer can pop at least this many.
    [[nodiscard]] std::size_t size() const noexcept {
        return n_pushed_.load(std::memory_order_acquire) -
               n_popped_.load(std::memory_order_acquire);
    }
    /// The producer can push at least this many.
    [[nodiscard]] std::size_t room() const noexcept { return items_.size() - size(); }

private:
    static constexpr std::size_t kCacheLine = 64;  // keeps the two threads' counters apart
    alignas(kCacheLine) std::atomic<std::size_t> n_pushed_{0};
    alignas(kCacheLine) std::atomic<std::size_t> n_popped_{0};
    std::vector<T> items_;
};

}  // namespace birdcore
