/* The syllable detector for C, and so for LabVIEW, MATLAB and Bonsai. Link with birdcore_c.
 * Use each detector from one thread at a time. */
#ifndef BIRDCORE_H
#define BIRDCORE_H

#include <stdint.h>

#if !defined(BIRDCORE_BUILDING_C_API)
#define BIRDCORE_API
#elif defined(_WIN32)
#define BIRDCORE_API __declspec(dllexport)
#else
#define BIRDCORE_API __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct birdcore_detector birdcore_detector;

/* 16 bytes, with no padding. */
typedef struct birdcore_event {
    int64_t sample; /* when the pulse goes out, counted from open or reset */
    int32_t target; /* counted from 0 */
    float score;
} birdcore_event;

/* Opens a detector file; the path is UTF-8. `rate_hz` is the audio's sample rate, or 0 for the
 * detector's own. Returns NULL on failure. */
BIRDCORE_API birdcore_detector* birdcore_detector_open(const char* path, double rate_hz);

/* Takes any number of samples, with full scale 1, writes up to `max_events` events and returns
 * how many it wrote. Those that do not fit come with the next call, which may have no samples.
 * Returns -1 for a wrong argument, or if more than 65536 events had to wait and some were lost.
 * It allocates, locks and blocks only to report a failure. */
BIRDCORE_API int32_t birdcore_detector_process(birdcore_detector* detector, const float* samples,
                                               int32_t n_samples, birdcore_event* events,
                                               int32_t max_events);

/* Forgets all audio and waiting events, and counts samples from 0 again. */
BIRDCORE_API void birdcore_detector_reset(birdcore_detector* detector);

/* NULL is allowed. */
BIRDCORE_API void birdcore_detector_close(birdcore_detector* detector);

/* The name of a target, in UTF-8, or NULL past the last one. Valid until the detector is closed. */
BIRDCORE_API const char* birdcore_detector_target(const birdcore_detector* detector,
                                                  int32_t target);

/* Why this thread's last failed call failed. After a successful open, a warning or "". */
BIRDCORE_API const char* birdcore_last_error(void);

#ifdef __cplusplus
}
#endif

#endif
