/* Prints the events in raw float32 audio, through the C interface.
 *
 *     detect_from_c DETECTOR.txt IN.f32 [RATE_HZ]
 */
#include <birdcore/birdcore.h>
#include <stdio.h>
#include <stdlib.h>

enum { kBlock = 512, kMaxEvents = 8 };

static int print_events(birdcore_detector* detector, FILE* audio) {
    float samples[kBlock];
    birdcore_event events[kMaxEvents];
    int32_t n_samples, n_events;
    do { /* after the last sample, go on until no event is left waiting */
        n_samples = (int32_t)fread(samples, sizeof(float), kBlock, audio);
        n_events = birdcore_detector_process(detector, samples, n_samples, events, kMaxEvents);
        for (int32_t i = 0; i < n_events; ++i) {
            printf("%s,%lld,%.9g\n", birdcore_detector_target(detector, events[i].target),
                   (long long)events[i].sample, events[i].score);
        }
    } while (n_events > 0 || (n_events == 0 && n_samples > 0));
    return n_events == 0;
}

int main(int argc, char** argv) {
    FILE* audio = argc == 3 || argc == 4 ? fopen(argv[2], "rb") : NULL;
    if (audio == NULL) {
        fputs("usage: detect_from_c DETECTOR.txt IN.f32 [RATE_HZ], with a readable IN.f32\n",
              stderr);
        return 2;
    }
    birdcore_detector* detector =
        birdcore_detector_open(argv[1], argc == 4 ? strtod(argv[3], NULL) : 0);
    const int done = detector != NULL && print_events(detector, audio);
    if (!done) fprintf(stderr, "error: %s\n", birdcore_last_error());
    birdcore_detector_close(detector);
    fclose(audio);
    return done ? 0 : 1;
}
