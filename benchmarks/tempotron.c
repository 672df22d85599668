/* The tempotron rule as one would write it in C: exact peaks, with the decay factors kept. */
#include <math.h>
#include <stdint.h>

typedef double (*uniform_t)(void *);
typedef struct { double slow, fast; } decay_t;

/* The potential is height * (m - s); m and s decay with 10 and 2.5 ms, and spikes raise both. */
void train(int n_patterns, int n_inputs, const int64_t *offsets, const uint32_t *inputs,
           const decay_t *decays, const int8_t *signs, uint32_t *order,
           double *restrict weights, double *restrict velocity, int64_t *errors, double height,
           double rate, double momentum, double decay, int n_epochs,
           uniform_t uniform, void *rng) {
    for (int epoch = 0; epoch < n_epochs; epoch++) {
        for (int last = n_patterns - 1; last > 0; last--) {
            int other = uniform(rng) * (last + 1);
            uint32_t kept = order[last];
            order[last] = order[other];
            order[other] = kept;
        }
        errors[epoch] = 0;
        for (int turn = 0; turn < n_patterns; turn++) {
            int pattern = order[turn], sign = signs[pattern];
            int64_t start = offsets[pattern], stop = offsets[pattern + 1], peak_spike = -1;
            /* A silent pattern matters only above the threshold, and one that fires only below. */
            double m = 0, s = 0, threshold = 1 / height, peak = sign < 0 ? threshold : 0;
            double peak_slow = 0;
            for (int64_t k = start; k < stop; k++) {
                double m0 = m + weights[inputs[k]], s0 = s + weights[inputs[k]];
                m = m0 * decays[k].slow, s = s0 * decays[k].fast;
                if (m - s < peak * decays[k].slow) continue;
                double top = m - s, slow = decays[k].slow;
                if (4 * s0 > m0 && 4 * s < m) slow = cbrt(m0 / (4 * s0)), top = 0.75 * m0 * slow;
                if (top > peak) peak = top, peak_spike = k, peak_slow = slow;
                if (sign > 0 && peak > threshold) break;
            }
            if ((peak > threshold) == (sign > 0)) continue;
            errors[epoch]++;
            double step = sign * height * rate / (1 + decay * epoch);
            double slow = peak_slow, fast = slow * slow * slow * slow;
            for (int64_t k = peak_spike; k >= start && slow > 1e-12; k--) {
                velocity[inputs[k]] += step * (slow - fast);
                if (k > start) slow *= decays[k - 1].slow, fast *= decays[k - 1].fast;
            }
            for (int i = 0; i < n_inputs; i++) weights[i] += velocity[i], velocity[i] *= momentum;
        }
    }
}
