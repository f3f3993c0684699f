#pragma once

#include <algorithm>
#include <array>

#include "prosthesis/prosthesis.hpp"
#include "rig/stream/audio_processor.hpp"

namespace birdcore {

/// Runs a Prosthesis on one input channel of a stream. Its sound goes to one output channel.
class ProsthesisProcessor final : public AudioProcessor {
public:
    struct StampedEvent {
        Prosthesis::Event event;
        std::int64_t lost_samples;
        std::int64_t wall_ns;
    };

    /// The stream has just enough inputs to reach `channel`. Its other outputs are silent.
    ProsthesisProcessor(const Prosthesis::Config& config, std::size_t channel,
                        std::size_t output_channel, std::size_t n_outputs)
        : AudioProcessor(
              {config.voice.rate_hz, channel + 1, std::max(n_outputs, output_channel + 1)}),
          output_channel_(output_channel),
          prosthesis_(config) {}

    // For one other thread to empty. They hold what comes in more than two minutes.
    SpscQueue<StampedEvent>& events() noexcept { return events_; }
    SpscQueue<float>& pressure() noexcept { return pressure_; }  ///< at 500 Hz

private:
    void process(const AudioBlock& block) noexcept override {
        const std::size_t n_inputs = format().n_inputs, n_outputs = format().n_outputs;
        stamp_ = block;
        for (std::size_t first = 0; first < block.n_frames; first += kPiece) {
            const std::size_t n = std::min(kPiece, block.n_frames - first);
            std::array<float, kPiece> pressure, sound;
            for (std::size_t i = 0; i < n; ++i) {
                pressure[i] = block.input[((first + i + 1) * n_inputs) - 1];
            }
            prosthesis_.process(
                {pressure.data(), n}, {sound.data(), n},
                [this](const Prosthesis::Event& event) { report(event); },
                [this](float mean) { pressure_.push(mean); });
            for (std::size_t i = 0; i < n; ++i) {
                block.output[((first + i) * n_outputs) + output_channel_] = sound[i];
            }
        }
    }

    void reset() noexcept override {
        prosthesis_.interrupt([this](const Prosthesis::Event& event) { report(event); });
    }

    void report(const Prosthesis::Event& event) noexcept {
        const auto into_block = static_cast<double>(event.sample - stamp_.first_sample);
        const auto wall_ns = stamp_.wall_ns + std::llround(1e9 * into_block / format().rate_hz);
        events_.push({event, stamp_.lost_samples, wall_ns});
    }

    static constexpr std::size_t kPiece = 256;
    SpscQueue<StampedEvent> events_{1U << 14U};
    SpscQueue<float> pressure_{1U << 16U};
    std::size_t output_channel_;
    Prosthesis prosthesis_;
    AudioBlock stamp_{};  // the latest block, for its times
};

}  // namespace birdcore
