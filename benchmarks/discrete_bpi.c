/* BPI as one would write it in C: a list of active inputs per bin, and one loop. */
#include <stdint.h>

typedef double (*uniform_t)(void *);

void train(int n_patterns, int n_bins, const int64_t *offsets, const uint16_t *inputs,
           const int8_t *signs, uint32_t *order, int8_t *restrict weights,
           int16_t *restrict hidden, double threshold, int h_max, double r, int n_epochs,
           uniform_t uniform, void *rng) {
    for (int epoch = 0; epoch < n_epochs; epoch++) {
        for (int last = n_patterns - 1; last > 0; last--) {
            int other = uniform(rng) * (last + 1);
            uint32_t kept = order[last];
            order[last] = order[other];
            order[other] = kept;
        }
        for (int turn = 0; turn < n_patterns; turn++) {
            int pattern = order[turn], sign = signs[pattern], peak = INT32_MIN, peak_row = 0;
            for (int row = pattern * n_bins; row < (pattern + 1) * n_bins; row++) {
                int total = 0;
                for (int64_t k = offsets[row]; k < offsets[row + 1]; k++) total += weights[inputs[k]];
                if (total > peak) peak = total, peak_row = row;
            }
            double margin = sign * (peak - threshold);
            if (margin > 1 || (margin > 0 && uniform(rng) >= r)) continue;
            int least = margin > 0 ? 0 : -h_max;
            for (int64_t k = offsets[peak_row]; k < offsets[peak_row + 1]; k++) {
                int i = inputs[k], agreement = sign * hidden[i];
                hidden[i] += 2 * sign * ((least <= agreement) & (agreement < h_max));
                weights[i] = hidden[i] > 0 ? 1 : -1;
            }
        }
    }
}
