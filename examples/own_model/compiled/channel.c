/* A tracer that drifts along a channel and grows downstream: all that an operational system offers is its
   tangent-linear model, its adjoint, and the gradient of its cost function. */

enum { STEPS = 10 };

static double kept(int i, int size) { return 0.6 + 0.2 * i / size; }

void tangent(int size, double *x) {
    for (int step = 0; step < STEPS; step++)
        for (int i = size - 1; i >= 0; i--)
            x[i] = kept(i, size) * x[i] + (i > 0 ? 0.4 * x[i - 1] : 0);
}

void adjoint(int size, double *x) {
    for (int step = 0; step < STEPS; step++)
        for (int i = 0; i < size; i++)
            x[i] = kept(i, size) * x[i] + (i < size - 1 ? 0.4 * x[i + 1] : 0);
}

/* Overwrites x with the gradient of J = sum(x^2) / 2 + sum over every fifth point of (x - 1)^2 / (2 * 0.1). */
void gradient(int size, double *x) {
    for (int i = 0; i < size; i++)
        x[i] += i % 5 == 0 ? (x[i] - 1) / 0.1 : 0;
}
