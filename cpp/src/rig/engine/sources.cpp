#include "rig/engine/sources.hpp"

#include <algorithm>
#include <birdcore/detect/detector.hpp>
#include <cmath>
#include <utility>

namespace birdcore {
namespace {

Detection as_detection(const Event& event) { return {event.target, event.sample, event.score}; }
Detection as_detection(const Onset& onset) { return {0, onset.sample, onset.level_db}; }

template <class Processor>
class SourceOf final : public TriggerSource {
public:
    explicit SourceOf(Processor processor) : processor_(std::move(processor)) {}

    void process(std::span<const float> block,
                 Callback<const Detection&> on_detection) noexcept override {
        processor_.process(block, [&](const auto& found) { on_detection(as_detection(found)); });
    }
    void reset() noexcept override { processor_.reset(); }

private:
    Processor processor_;
};

}  // namespace

NamedSource detector_source(const DetectorConfig& config, double rate_hz, std::vector<int> targets,
                            int id) {
    Detector detector(config, rate_hz);
    // It behaves as if it had always run once it has heard its whole context and one debounce.
    const SpectrogramConfig& frames = config.spectrogram;
    const double context_s =
        (frames.window_samples + (1.0 * config.n_frames * frames.hop_samples)) / frames.rate_hz;
    const double debounce_s =
        std::ranges::max(config.targets, {}, &DetectorTarget::debounce_s).debounce_s;
    const std::int64_t warm_up_samples =
        std::llround((context_s + debounce_s + (2 * detector.latency_s())) * rate_hz);
    return {std::make_unique<SourceOf<Detector>>(std::move(detector)), std::move(targets), id,
            warm_up_samples};
}

NamedSource onset_source(const OnsetConfig& config, double rate_hz, int target) {
    return {
        std::make_unique<SourceOf<OnsetDetector>>(OnsetDetector(config, rate_hz)), {target}, -1};
}

}  // namespace birdcore
