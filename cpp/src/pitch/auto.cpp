// The default tracker.
#include <algorithm>
#include <cmath>

#include "pitch/fine_signal.hpp"
#include "pitch/frames.hpp"
#include "pitch/method.hpp"
#include "pitch/path.hpp"

namespace birdcore::pitch {
namespace {

class Auto final : public Method {
public:
    Auto(const MethodSettings& settings, bool keep_echoes)
        : settings_(settings),
          keep_echoes_(keep_echoes),
          hop_s_(settings.hop_samples / settings.rate_hz),
          fine_(settings.rate_hz, settings.range),
          stride_(static_cast<int>(fine_.rate_hz() / (2 * fine_.top_hz()))),
          lags_(windowed_lags()),
          rules_(fine_.dip_rules(0)),
          reach_(round_up((lags_.back().n_terms * stride_ + lags_.back().samples) / 2 + 1)),
          frames_({hop_s_ * fine_.rate_hz(), reach_, fine_.max_output(),
                   fine_.latency_input_samples() * fine_.rate_hz() / settings.rate_hz, kBatch}),
          rows_(2 * reach_),
          differences_(lags_.size()),
          path_(hop_s_) {}

    void process(std::span<const float> piece, Callback<PitchEstimate> report) noexcept override {
        for (frames_.append(fine_.process(piece)); frames_.ready(); frames_.advance()) {
            std::array<const float*, kBatch> starts{};
            for (std::size_t i = 0; i < kBatch; ++i) starts[i] = frames_.centre(i) - reach_;
            kernels_->interleave(starts.data(), rows_.size(), rows_.data());
            kernels_->differences(&rows_[reach_], stride_, lags_.data(), lags_.size(),
                                  differences_.data());
            Dips dips;
            kernels_->find_dips(differences_.data(), lags_.data(), lags_.size(), rules_, dips);
            Row power{};
            int h = std::min<int>(pw * fine_.rate_hz() / 2, reach_);
            for (int r = -h; r < h; r += stride_)
                for (std::size_t i = 0; i < kBatch; ++i)
                    power[i] += rows_[reach_ + r][i] * rows_[reach_ + r][i];
            for (std::size_t i = 0; i < kBatch; ++i) path_.push(choices(dips, i, power[i]), report);
        }
    }

    void reset() noexcept override {
        fine_.reset();
        frames_.reset();
        path_.reset();
        peak_db_ = -300;
    }

    std::size_t latency_samples() const noexcept override {
        return (kBatch + path_.latency_frames()) * settings_.hop_samples +
               fine_.latency_input_samples() +
               to_samples((reach_ + 2) / fine_.rate_hz(), settings_.rate_hz);
    }

private:
    std::vector<Lag> windowed_lags() const {
        std::vector<Lag> lags = fine_.lags(0.02);
        for (Lag& lag : lags) {
            const double window = settings_.window_s * fine_.rate_hz() + 1.5 * lag.samples;
            lag.n_terms = 4 * static_cast<int>(std::ceil(window / (4 * stride_)));
        }
        return lags;
    }

    Choices choices(const Dips& dips, std::size_t frame, float power) noexcept {
        Choices choices;
        for (std::size_t k = 0; k < kCandidates; ++k) {
            choices.estimate[k] = {static_cast<float>(fine_.rate_hz()) / dips.lag_samples[k][frame],
                                   std::min(dips.depth[k][frame], 1.0F)};
            choices.cost[k] = dips.cost[k][frame];
        }
        const float db = 10 * std::log10(power + 1e-30F);
        peak_db_ = std::max<float>(db, peak_db_ - dec * hop_s_);
        const float echo = keep_echoes_ ? 0 : std::clamp((peak_db_ - db - e0) / e1, 0.F, 1.F);
        choices.estimate[kCandidates] = {kNoPitch, choices.estimate[0].aperiodicity};
        choices.cost[kCandidates] = uv - ec * echo;
        return choices;
    }

    const PitchKernels* kernels_ = &select_pitch_kernels();
    MethodSettings settings_;
    bool keep_echoes_;
    double hop_s_;
    FineSignal fine_;
    int stride_;
    std::vector<Lag> lags_;
    DipRules rules_;
    std::size_t reach_;
    Frames frames_;
    std::vector<Row> rows_, differences_;
    Path path_;
    float peak_db_ = -300;
    float pw = 0.0034, dec = 200, e0 = 8, e1 = 8, uv = 0.55, ec = 0.8;
};

}  // namespace

std::unique_ptr<Method> make_auto(const MethodSettings& settings, bool keep_echoes) {
    return std::make_unique<Auto>(settings, keep_echoes);
}

}  // namespace birdcore::pitch
