/* Plays raw floats into PortAudio's first JACK input and records its first output.
 *
 * Usage: jack_player IN.raw OUT.raw. The dummy backend has no loopback, and two clients keep the
 * graph free of cycles. Playing and recording start in the same cycle, so their samples align. */
#include <jack/jack.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static jack_port_t *play_port, *record_port;
static float *input, *output;
static long n_samples, n_played;
static atomic_long n_recorded;
static atomic_int connected, rolling;

static int play(jack_nframes_t n, void* unused) {
    float* block = jack_port_get_buffer(play_port, n);
    if (connected) rolling = 1;
    for (jack_nframes_t i = 0; i < n; ++i) {
        block[i] = rolling && n_played < n_samples ? input[n_played++] : 0;
    }
    return 0;
}

static int record(jack_nframes_t n, void* unused) {
    const float* block = jack_port_get_buffer(record_port, n);
    for (jack_nframes_t i = 0; rolling && i < n && n_recorded < n_samples; ++i) {
        output[n_recorded] = block[i];
        ++n_recorded;
    }
    return 0;
}

int main(int argc, char** argv) {
    FILE* file = argc == 3 ? fopen(argv[1], "rb") : NULL;
    if (!file || fseek(file, 0, SEEK_END)) return 2;
    n_samples = ftell(file) / (long)sizeof(float);
    input = calloc(n_samples, sizeof(float));
    output = calloc(n_samples, sizeof(float));
    rewind(file);
    if (fread(input, sizeof(float), n_samples, file) != (size_t)n_samples) return 2;

    jack_client_t* player = jack_client_open("play", JackNoStartServer, NULL);
    jack_client_t* recorder = jack_client_open("record", JackNoStartServer, NULL);
    if (!player || !recorder) return 3;
    play_port = jack_port_register(player, "out", JACK_DEFAULT_AUDIO_TYPE, JackPortIsOutput, 0);
    record_port = jack_port_register(recorder, "in", JACK_DEFAULT_AUDIO_TYPE, JackPortIsInput, 0);
    jack_set_process_callback(player, play, NULL);
    jack_set_process_callback(recorder, record, NULL);
    if (jack_activate(player) || jack_activate(recorder)) return 3;
    if (jack_connect(player, "play:out", "PortAudio:in_0")) return 4;
    if (jack_connect(recorder, "PortAudio:out_0", "record:in")) return 4;
    while (!jack_port_connected(play_port) || !jack_port_connected(record_port)) usleep(10000);
    usleep(100000);

    connected = 1;
    while (n_recorded < n_samples) usleep(10000);
    jack_client_close(player);
    jack_client_close(recorder);
    file = fopen(argv[2], "wb");
    return !file || fwrite(output, sizeof(float), n_samples, file) != (size_t)n_samples ||
           fclose(file);
}
