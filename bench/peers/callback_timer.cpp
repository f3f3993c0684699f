// Calls a PortAudio callback as a sound card would, and times each call on the thread's CPU clock.
#include <cstddef>
#include <ctime>

using Callback = int (*)(const void*, void*, unsigned long, const void*, unsigned long, void*);

static double cpu_s() {
    timespec now{};
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

extern "C" void time_callback(Callback callback, void* processor, const float* input, float* output,
                              std::size_t n_channels, std::size_t block_samples,
                              std::size_t n_blocks, double* seconds) {
    for (std::size_t i = 0; i < n_blocks; ++i) {
        const double start = cpu_s();
        callback(input + i * block_samples * n_channels, output, block_samples, nullptr, 0,
                 processor);
        seconds[i] = cpu_s() - start;
    }
}
