#include "syrinx/bank.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "dsp/denormals.hpp"
#include "dsp/require.hpp"
#include "syrinx/voice_kernels.hpp"

namespace birdcore {
namespace {

using Group = std::array<float, kBankGroup>;

constexpr double kMaxSamples = 5e8;

std::size_t to_frames(double time_s) {
    return static_cast<std::size_t>(std::llround(time_s * syrinx::kFrameRateHz));
}

/// Turns [sample][voice of the group] into [voice][sample], in tiles that stay in the cache.
void keep_group(const float* sound, const Group& period_frames, std::size_t first, BankSound& out) {
    constexpr std::size_t kTile = 128;
    const std::size_t n = out.n_samples;
    std::array<double, kBankGroup> total{};
    for (std::size_t i = 0; i < n; ++i) {
        for (std::size_t v = 0; v < kBankGroup; ++v) total[v] += sound[i * kBankGroup + v];
    }
    const std::size_t n_voices = std::min(kBankGroup, out.f0_hz.size() - first);
    for (std::size_t v = 0; v < n_voices; ++v) {
        const float period = period_frames[v];
        out.f0_hz[first + v] = period == 0 ? 0 : static_cast<float>(syrinx::kFrameRateHz) / period;
    }
    for (std::size_t start = 0; start < n; start += kTile) {
        const std::size_t stop = std::min(n, start + kTile);
        for (std::size_t v = 0; v < n_voices; ++v) {
            if (!(period_frames[v] > 0)) continue;
            const auto mean = static_cast<float>(total[v] / n);
            float* row = &out.sound[(first + v) * n];
            for (std::size_t i = start; i < stop; ++i) row[i] = sound[i * kBankGroup + v] - mean;
        }
    }
}

}  // namespace

BankSound run_bank(const VoiceConfig& config, std::span<const float> alpha,
                   std::span<const float> beta, double settle_s, double duration_s) {
    const syrinx::Model model = syrinx::make_model(config);
    require(alpha.size() == beta.size(), "alpha has ", alpha.size(), " values and beta ",
            beta.size(), "; give one of each per voice");
    require(settle_s >= 0 && settle_s <= 10, "settle_s is ", settle_s, "; use 0 to 10");
    require(duration_s >= 0.001 && duration_s <= 10, "duration_s is ", duration_s,
            "; use 0.001 to 10");
    const std::size_t n = to_frames(duration_s);
    require(static_cast<double>(alpha.size()) * n <= kMaxSamples, alpha.size(), " voices of ",
            duration_s, " s need more than 2 GB; run them in several calls");

    BankSound out{n, std::vector<float>(alpha.size() * n), std::vector<float>(alpha.size())};
    AlignedVector<float> ring(model.trachea.round_trip_ticks * kBankGroup), sound(n * kBankGroup);
    const VoiceKernels& kernels = select_voice_kernels();
    const FlushDenormals flush;
    for (std::size_t first = 0; first < alpha.size(); first += kBankGroup) {
        const std::size_t n_voices = std::min(kBankGroup, alpha.size() - first);
        Group group_alpha{}, group_beta{}, period_frames{};
        std::copy_n(&alpha[first], n_voices, group_alpha.begin());
        std::copy_n(&beta[first], n_voices, group_beta.begin());
        kernels.bank(model, {group_alpha.data(), group_beta.data(), to_frames(settle_s), n,
                             ring.data(), sound.data(), period_frames.data()});
        keep_group(sound.data(), period_frames, first, out);
    }
    return out;
}

}  // namespace birdcore
