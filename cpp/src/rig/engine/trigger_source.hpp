#pragma once

#include <atomic>
#include <birdcore/callback.hpp>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

namespace birdcore {

/// A target that a source has found.
struct Detection {
    int target = 0;
    std::int64_t sample = 0;
    float score = 0;
    int source_id = 0;
};

/// A processor that finds targets. It reports each in the call in which its count of consumed
/// samples reaches the trigger's sample.
class TriggerSource {
public:
    virtual ~TriggerSource() = default;
    virtual void process(std::span<const float> block,
                         Callback<const Detection&> on_detection) noexcept = 0;
    virtual void reset() noexcept = 0;
};

/// A source in one bird's service.
struct NamedSource {
    std::unique_ptr<TriggerSource> source;
    std::vector<int> targets;  ///< the bird's number for each of its targets; -1 ignores one
    int id = 0;                ///< goes into the log with each trigger
    std::int64_t warm_up_samples = 0;  ///< audio that it must hear before it can be trusted
};

/// Holds a source that another thread can replace while it runs, with no gap and no double trigger.
///
/// The newcomer listens beside the old source until it is warm. It takes over at a moment when
/// neither has just fired, so that a rendition cannot fall to both or to neither.
class SourceSlot {
public:
    SourceSlot(NamedSource first, double rate_hz);

    /// `first_sample` is the engine's count at the start of the block; triggers use that count.
    void process(std::span<const float> block, std::int64_t first_sample,
                 Callback<const Detection&> on_detection) noexcept;
    void reset() noexcept;

    /// From one other thread. False while the last replacement is still under way.
    bool offer(NamedSource&& next);
    [[nodiscard]] int id_in_use() const noexcept { return id_in_use_; }

private:
    struct Slot {
        NamedSource named;
        std::int64_t n_consumed = 0;
    };
    void run(Slot& slot, std::span<const float> block, std::int64_t first_sample,
             Callback<const Detection&> on_detection) noexcept;
    void hand_over() noexcept;

    Slot active_;
    Slot spare_;  // the audio thread's while swapping_, else the other thread's, which frees it
    std::atomic<bool> swapping_{false};
    std::atomic<int> id_in_use_;
    std::int64_t quiet_samples_, patience_samples_;
    std::int64_t last_trigger_ = 0;
};

}  // namespace birdcore
