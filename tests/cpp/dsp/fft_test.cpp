#include "dsp/fft.hpp"

#include <complex>
#include <numbers>

#include "check.hpp"
#include "signals.hpp"

using namespace birdcore;

TEST(fft_equals_the_dft_with_the_same_bits_on_every_level) {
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
                    CHECK(first[k] == std::complex(re[k], im[k]));
                }
            });
            for (std::size_t k = 0; k < n_bins; ++k) {
                std::complex<double> exact;
                for (std::size_t i = 0; i < window_size; ++i) {
                    exact += std::polar(1.0, -2 * std::numbers::pi * k * i / size) *
                             static_cast<double>(samples[i] * window[i]);
                }
                CHECK_NEAR(std::abs(exact - std::complex<double>(first[k])), 0, 2e-5);
            }
        }
    }
}

TEST(fft_refuses_sizes_that_it_cannot_do) {
    const std::vector<float> window(32, 1);
    CHECK_THROWS(RealFft(32, window), "power of two from 64");
    CHECK_THROWS(RealFft(100, window), "power of two");
}
