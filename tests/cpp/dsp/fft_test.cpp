#include "dsp/fft.hpp"

#include <complex>
#include <numbers>

#include "signals.hpp"
#include "testing.hpp"

using namespace birdcore;

TEST_CASE("fft equals the dft with the same bits on every level") {
    for (const std::size_t size : {64, 128, 256, 512, 1024}) {
        for (const std::size_t window_size : {size, size / 2 + 3}) {
            const auto samples = uniform_noise(window_size, 1),
                       window = uniform_noise(window_size, 2);
            const std::size_t n_bins = size / 2 + 1;
            std::vector<std::complex<float>> first;
            for_each_simd_level([&] {
                std::vector<float> re(round_up(n_bins)), im(re);
                RealFft(size, window).forward(samples.data(), 0, n_bins, re.data(), im.data());
                for (std::size_t k = 0; k < n_bins; ++k) {
                    if (first.size() == k) first.emplace_back(re[k], im[k]);
                    REQUIRE(first[k] == std::complex(re[k], im[k]));
                }
            });
            for (std::size_t k = 0; k < n_bins; ++k) {
                std::complex<double> exact;
                for (std::size_t i = 0; i < window_size; ++i) {
                    exact += std::polar(1.0, -2 * std::numbers::pi * k * i / size) *
                             static_cast<double>(samples[i] * window[i]);
                }
                REQUIRE_THAT(std::abs(exact - std::complex<double>(first[k])), WithinAbs(0, 2e-5));
            }
        }
    }
}

TEST_CASE("fft refuses sizes that it cannot do") {
    const std::vector<float> window(32, 1);
    REQUIRE_THROWS_WITH(RealFft(32, window), Contains("power of two from 64"));
    REQUIRE_THROWS_WITH(RealFft(100, window), Contains("power of two"));
}
