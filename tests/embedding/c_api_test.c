/* The C interface's edges, from C. The argument is a detector that fires on every frame of sound.
 */
#include <birdcore/birdcore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) \
    if (!(condition)) return printf("line %d: %s\n", __LINE__, #condition), 1

enum { kSamples = 44100, kRoom = 1000 };
static float noise[kSamples];
static birdcore_event all[kRoom], some[kRoom];

int main(int argc, char** argv) {
    CHECK(argc == 2 && sizeof(birdcore_event) == 16);
    for (int i = 0; i < kSamples; ++i) noise[i] = (float)rand() / (float)RAND_MAX - 0.5F;

    CHECK(!birdcore_detector_open("absent.txt", 0) && strstr(birdcore_last_error(), "absent.txt"));
    CHECK(!birdcore_detector_open(argv[1], 8000) && strstr(birdcore_last_error(), "too low"));
    CHECK(!birdcore_detector_open(NULL, 0));
    birdcore_detector* detector = birdcore_detector_open(argv[1], 0);
    CHECK(detector && strcmp(birdcore_last_error(), "") == 0);
    CHECK(strcmp(birdcore_detector_target(detector, 0), "always") == 0);
    CHECK(!birdcore_detector_target(detector, 1) && !birdcore_detector_target(detector, -1));

    const int32_t n = birdcore_detector_process(detector, noise, kSamples, all, kRoom);
    CHECK(n == (kSamples - 256) / 66 + 1 - 32 && all[0].sample == 256 + 32 * 66);

    /* After a reset the same events come again, and those that do not fit wait. */
    birdcore_detector_reset(detector);
    CHECK(birdcore_detector_process(detector, noise, kSamples, some, 5) == 5);
    CHECK(birdcore_detector_process(detector, NULL, 0, some + 5, kRoom - 5) == n - 5);
    CHECK(memcmp(all, some, n * sizeof(birdcore_event)) == 0);

    int n_seconds = 0;
    while (n_seconds < 200 && birdcore_detector_process(detector, noise, kSamples, NULL, 0) == 0)
        ++n_seconds;
    CHECK(n_seconds == 65536 * 66 / kSamples && strstr(birdcore_last_error(), "lost"));

    CHECK(birdcore_detector_process(NULL, noise, 1, all, 1) == -1);
    CHECK(birdcore_detector_process(detector, NULL, 1, all, 1) == -1);
    CHECK(birdcore_detector_process(detector, noise, -1, all, 1) == -1);
    birdcore_detector_close(detector);
    birdcore_detector_close(NULL);
    return 0;
}
