#include <algorithm>
#include <birdcore/detect/detector.hpp>
#include <optional>
#include <variant>

#include "detect/convolutional_network.hpp"
#include "detect/network.hpp"
#include "detect/spectrogram.hpp"
#include "detect/trigger.hpp"
#include "detect/validate.hpp"
#include "dsp/denormals.hpp"
#include "dsp/require.hpp"
#include "dsp/resampler.hpp"

namespace birdcore {
namespace {

constexpr std::size_t kResampledPiece = 1024;

std::optional<Resampler> make_resampler(const SpectrogramConfig& config, double input_rate_hz) {
    if (input_rate_hz == config.rate_hz) return std::nullopt;
    const BinRange bins = bin_range(config);
    const double top_hz = (bins.first + bins.count - 1) * config.rate_hz / config.fft_size;
    require(input_rate_hz >= 2 * top_hz, "a sample rate of ", input_rate_hz,
            " Hz is too low for this detector, whose band reaches ", config.high_hz,
            " Hz; record at ", std::min(2 * config.high_hz, config.rate_hz), " Hz or more");
    // Aligned, so that frames cover the same stretches of sound whatever the input's rate.
    return Resampler(
        {.input_rate_hz = input_rate_hz, .output_rate_hz = config.rate_hz, .align = true});
}

using AnyNetwork = std::variant<Network, ConvolutionalNetwork>;

AnyNetwork make_network(const DetectorConfig& config) {
    if (config.convolutions.empty()) return Network(config);
    return ConvolutionalNetwork(config);
}

}  // namespace

struct Detector::Impl {
    Impl(const DetectorConfig& checked, double rate_hz)
        : config(checked),
          input_rate_hz(rate_hz == 0 ? config.spectrogram.rate_hz : rate_hz),
          resampler(make_resampler(config.spectrogram, input_rate_hz)),
          resampled(resampler ? resampler->max_output(kResampledPiece) : 0),
          spectrogram(config.spectrogram, config.convolutions.empty() ? config.n_frames : 1),
          network(make_network(config)),
          trigger(config) {}

    /// Calls `use` with the network, whichever kind it is.
    template <typename Use>
    void with_network(const Use& use) noexcept {
        if (auto* dense = std::get_if<Network>(&network)) use(*dense);
        if (auto* convolutional = std::get_if<ConvolutionalNetwork>(&network)) use(*convolutional);
    }

    /// Runs audio that is at the detector's own rate.
    void detect(std::span<const float> block, Callback<const Event&> on_event,
                Callback<const FrameScores&> on_frame) noexcept {
        with_network([&](auto& scorer) {
            spectrogram.process(block, [&](std::size_t n_new) {
                const std::size_t n_scored = scorer.forward(spectrogram, n_new);
                for (std::size_t i = 0; i < n_scored; ++i) {
                    const std::int64_t sample = spectrogram.end_sample(n_scored - 1 - i);
                    trigger.add_frame(sample, scorer.scores(i), on_event);
                    on_frame({sample, scorer.scores(i)});
                }
            });
        });
        trigger.advance_to(spectrogram.n_samples(), on_event);
    }

    /// Resamples first, and dates each result by the input that it took to reach it.
    void resample_and_detect(Resampler& converter, std::span<const float> block,
                             Callback<const Event&> on_event,
                             Callback<const FrameScores&> on_frame) noexcept {
        const auto redate_event = [&](const Event& event) {
            on_event({event.target, converter.inputs_needed(event.sample), event.score});
        };
        const auto redate_frame = [&](const FrameScores& frame) {
            on_frame({converter.inputs_needed(frame.sample), frame.scores});
        };
        while (!block.empty()) {
            const std::size_t n = std::min(block.size(), kResampledPiece);
            const std::size_t n_resampled = converter.process(block.first(n), resampled);
            block = block.subspan(n);
            detect({resampled.data(), n_resampled}, redate_event, redate_frame);
        }
    }

    DetectorConfig config;
    double input_rate_hz;
    std::optional<Resampler> resampler;
    std::vector<float> resampled;
    Spectrogram spectrogram;
    AnyNetwork network;
    Trigger trigger;
    std::int64_t n_samples = 0;
};

Detector::Detector(const DetectorConfig& config, double input_rate_hz)
    : impl_(std::make_unique<Impl>(validated(config), input_rate_hz)) {}
Detector::Detector(Detector&&) noexcept = default;
Detector& Detector::operator=(Detector&&) noexcept = default;
Detector::~Detector() = default;

void Detector::process(std::span<const float> block, Callback<const Event&> on_event,
                       Callback<const FrameScores&> on_frame) noexcept {
    const FlushDenormals flush;
    Impl& self = *impl_;
    self.n_samples += static_cast<std::int64_t>(block.size());
    if (self.resampler) {
        self.resample_and_detect(*self.resampler, block, on_event, on_frame);
    } else {
        self.detect(block, on_event, on_frame);
    }
}

void Detector::reset() noexcept {
    Impl& self = *impl_;
    if (self.resampler) self.resampler->reset();
    self.spectrogram.reset();
    self.with_network([](auto& network) { network.reset(); });
    self.trigger.reset();
    self.n_samples = 0;
}

const DetectorConfig& Detector::config() const noexcept { return impl_->config; }
double Detector::input_rate_hz() const noexcept { return impl_->input_rate_hz; }
std::int64_t Detector::n_samples() const noexcept { return impl_->n_samples; }

double Detector::latency_s() const noexcept {
    const auto& resampler = impl_->resampler;
    return resampler ? resampler->latency_s() : 0;
}

}  // namespace birdcore
