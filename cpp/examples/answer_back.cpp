// Listens block by block, as an audio callback would, and answers each trigger with a short call.
//
//     answer_back DETECTOR.txt IN.f32 OUT.f32
//
// The audio files hold raw float32 samples at the detector's rate.
#include <array>
#include <birdcore/detect/detector.hpp>
#include <birdcore/detect/detector_file.hpp>
#include <birdcore/syrinx/voice.hpp>
#include <cstdio>
#include <fstream>
#include <stdexcept>

namespace {

// 40 ms of steady pressure and falling tension: a downward sweep.
constexpr std::array<birdcore::TimedGesture, 2> kCall{{
    {0.00, {.alpha = 0.15, .beta = 0.25, .gain = 5}},
    {0.04, {.alpha = 0.15, .beta = 0.05, .gain = 5}},
}};

void run(const char* detector_path, std::istream& in, std::ostream& out) {
    // Everything that allocates or throws happens here, before the audio starts.
    birdcore::Detector detector(birdcore::load_detector_file(detector_path));
    birdcore::Voice voice({.rate_hz = detector.input_rate_hz()});

    std::array<float, 32> samples{};
    while (in.read(reinterpret_cast<char*>(samples.data()), sizeof samples).gcount() > 0) {
        const std::span block(samples.data(), in.gcount() / sizeof(float));
        detector.process(block, [&](const birdcore::Event& event) {
            voice.play(kCall);
            // A real callback would queue the event for another thread to print.
            std::printf("%s,%lld,%.9g\n", detector.config().targets[event.target].name.c_str(),
                        static_cast<long long>(event.sample), event.score);
        });
        voice.process(block);
        out.write(reinterpret_cast<const char*>(block.data()), block.size_bytes());
    }
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 4) {
        std::fputs("usage: answer_back DETECTOR.txt IN.f32 OUT.f32\n", stderr);
        return 2;
    }
    try {
        std::ifstream in(argv[2], std::ios::binary);
        if (!in) throw std::runtime_error(std::string("cannot read ") + argv[2]);
        std::ofstream out(argv[3], std::ios::binary);
        run(argv[1], in, out);
        if (!out.flush()) throw std::runtime_error(std::string("cannot write ") + argv[3]);
    } catch (const std::exception& error) {
        std::fprintf(stderr, "error: %s\n", error.what());
        return 1;
    }
}
