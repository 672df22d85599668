/* LAL and SGD on the Polsky neuron, as one would write them by hand. */
#include <math.h>
#include <stdint.h>

#ifndef INPUT
#define INPUT uint8_t
#endif

static const double X_MIN = 0.33, GAMMA = 15;

static void change(double *restrict w, const INPUT *restrict x, int n, double step) {
    for (int i = 0; i < n; i++) {
        double moved = w[i] + step * x[i];
        w[i] = moved > 0 ? moved : 0;
    }
}

/* A sharpness of 0 asks for LAL. Returns the number of errors. */
long train(double *weights, const INPUT *patterns, const int8_t *signs, const uint32_t *order,
           long n_presentations, int n_branches, int n, double theta_d, double theta_s,
           double step, double pivot, double sharpness, double leak) {
    double inputs[n_branches], slopes[n_branches];
    const double root_n = sqrt(n), scale = 1 / root_n, soma_scale = 1 / sqrt(n_branches);
    long errors = 0;
    for (long turn = 0; turn < n_presentations; turn++) {
        const INPUT *pattern = patterns + (long)order[turn] * n_branches * n;
        int sign = signs[order[turn]];
        double total = 0;
        for (int l = 0; l < n_branches; l++) {
            double sum = 0;
            for (int i = 0; i < n; i++) sum += weights[l * n + i] * pattern[l * n + i];
            inputs[l] = sum * scale - root_n * theta_d;
        }
        for (int l = 0; l < n_branches; l++) {
            double x = inputs[l];
            double s = x < X_MIN ? 0 : 1 / (1 + exp(-GAMMA * (x - X_MIN)));
            total += x < X_MIN ? (x > 0 ? x : 0) : 2 * (1 - X_MIN) * s - 1 + 2 * X_MIN;
            slopes[l] = x < X_MIN ? x > 0 : 2 * (1 - X_MIN) * GAMMA * s * (1 - s);
        }
        double soma = (total - n_branches * theta_s) * soma_scale;
        int wrong = (soma > 0) != (sign > 0);
        errors += wrong;
        if (sharpness > 0 && sign * soma < 10 / sharpness) {
            double error = sign * step * scale * soma_scale / (1 + exp(2 * sharpness * sign * soma));
            for (int l = 0; l < n_branches; l++)
                change(weights + l * n, pattern + l * n, n, error * (slopes[l] + leak));
        } else if (wrong) {
            int easiest = 0;
            double least = INFINITY;
            for (int l = 0; l < n_branches; l++) {
                double stability = sign * (inputs[l] - pivot);
                if (stability <= 0 && -stability < least) easiest = l, least = -stability;
            }
            change(weights + easiest * n, pattern + easiest * n, n, sign * step);
        }
    }
    return errors;
}
