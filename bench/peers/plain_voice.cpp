// The yardstick for the voice: Arneodo's equations as printed, stepped by forward Euler at 1.2 MHz
// in a plain loop. It holds one gesture and keeps every 25th sample, with no output filter.
#include <vector>

extern "C" void plain_voice(double alpha, double beta, long n_samples, float* out) {
    const double h = 1 / 1.2e6, gamma = 24000, r = 0.1;
    const double Lg = 82, Lb = 1e4, Ch = 1.9465e-11, Rh = 6e5, Rb = 5e6;
    const int round_trip = 240;
    std::vector<double> tube(round_trip);
    double x = 0, y = 0, i1 = 0, omega1 = 0, i3 = 0, last_v = 0;
    int now = 0;
    for (long sample = 0; sample < n_samples; ++sample) {
        for (int step = 0; step < 25; ++step) {
            const double v = (1 - r) * tube[(now + round_trip / 2) % round_trip];
            tube[now] = x - r * tube[now];
            now = (now + 1) % round_trip;
            const double dv = (v - last_v) / h;
            last_v = v;

            const double dx = y;
            const double dy = -alpha * gamma * gamma - beta * gamma * gamma * x -
                              gamma * gamma * x * x * x - gamma * x * x * y +
                              gamma * gamma * x * x - gamma * x * y;
            const double di1 = omega1;
            const double domega1 = -1 / (Lg * Ch) * i1 - Rh * (1 / Lb + 1 / Lg) * omega1 +
                                   i3 * (1 / (Lg * Ch) - Rb * Rh / (Lb * Lg)) + 1 / Lg * dv +
                                   Rh / (Lg * Lb) * v;
            const double di3 = -Lg / Lb * omega1 - Rb / Lb * i3 + 1 / Lb * v;
            x += h * dx;
            y += h * dy;
            i1 += h * di1;
            omega1 += h * domega1;
            i3 += h * di3;
        }
        out[sample] = static_cast<float>(Rb * i3);
    }
}
