// The convolution filter's Gaussian kernels. `kernel` holds their factors, above a row of means.

constexpr int DRAWN = N_OWN + N_STATES;  // the row at which the drawn observation starts
constexpr double SINGULAR = 1e-10;
typedef double KernelRow[N_ROWS];

DEVICE void factorise(KernelRow* kernel, int first, int stop) {
    for (int i = first; i < stop; ++i) {
        for (int j = first; j <= i; ++j) {
            double rest = kernel[i][j];
            for (int k = first; k < j; ++k) rest -= kernel[i][k] * kernel[j][k];
            if (i == j)
                kernel[i][i] = rest > SINGULAR * kernel[i][i] ? sqrt(rest) : 0.0;
            else
                kernel[i][j] = kernel[j][j] != 0.0 ? rest / kernel[j][j] : 0.0;
        }
    }
}

// The means, and the covariance's factor, of rows first to stop - 1. Missing sensors are left out.
__device__ void fit_kernel(Cloud cloud, const double* weights, Index n, int first, int stop,
                           const double* row, KernelRow* kernel) {
    double* means = kernel[N_ROWS];
    for (int i = first; i < stop; ++i) {
        double sum = 0.0;
        FOR_MINE(k) sum += weights[k] * cloud(k, i);
        sum = across_team(sum, Add());
        if (threadIdx.x == 0) means[i] = sum;
    }
    __syncthreads();
    for (int i = first; i < stop; ++i) {
        for (int j = first; j <= i; ++j) {
            double sum = 0.0;
            FOR_MINE(k) sum += weights[k] * (cloud(k, i) - means[i]) * (cloud(k, j) - means[j]);
            sum = across_team(sum, Add());
            const bool missing = first == DRAWN && (isnan(row[i - DRAWN]) || isnan(row[j - DRAWN]));
            if (threadIdx.x == 0) kernel[i][j] = missing ? 0.0 : sum;
        }
    }
    if (threadIdx.x == 0) factorise(kernel, first, stop);
    __syncthreads();
}

DEVICE void weigh_observations(Cloud cloud, Index n, const double* row, const KernelRow* kernel,
                               double width, double* log_weights) {
    double log_scale = 0.0;
    FOR(i, 0, N_SENSORS) {
        if (!isnan(row[i])) log_scale -= log(sqrt(2.0 * PI) * width * kernel[DRAWN + i][DRAWN + i]);
    }
    FOR_MINE(particle) {
        double white[N_SENSORS] = {}, distance = 0.0;
        FOR(i, 0, N_SENSORS) {
            if (isnan(row[i])) continue;
            double error = row[i] - cloud(particle, DRAWN + i);
            FOR(j, 0, i) error -= kernel[DRAWN + i][DRAWN + j] * white[j];
            white[i] = error / kernel[DRAWN + i][DRAWN + i];
            distance += white[i] * white[i];
        }
        log_weights[particle] += log_scale - 0.5 / (width * width) * distance;
    }
}

DEVICE void convolve(const Constants& constants, Cloud cloud, Index n, const double* row,
                     KernelRow* kernel, double* weights, double* log_weights, double* health) {
    FOR_MINE(i) weights[i] = 1.0 / n;
    fit_kernel(cloud, weights, n, DRAWN, N_ROWS, row, kernel);
    weigh_observations(cloud, n, row, kernel, constants.bandwidths[2], log_weights);
    if (constants.shrink != 0.0) normalise(log_weights, weights, n, health);
    fit_kernel(cloud, weights, n, 0, N_OWN, row, kernel);
    fit_kernel(cloud, weights, n, N_OWN, DRAWN, row, kernel);
    if (constants.shrink == 0.0) normalise(log_weights, weights, n, health);
}

DEVICE void redraw(const Constants& constants, const KernelRow* kernel, double* particle, Key key,
                   Index index) {
    double noise[DRAWN];
    fill_normal(noise, subkey(key, REDRAW), index);
    FOR(i, 0, DRAWN) {
        const double width = constants.bandwidths[i >= N_OWN];
        const double kept = constants.shrink != 0.0 ? sqrt(1.0 - width * width) : 1.0;
        particle[i] = kept * particle[i] + (1.0 - kept) * kernel[N_ROWS][i];
        FOR(j, i < N_OWN ? 0 : N_OWN, i + 1) particle[i] += width * kernel[i][j] * noise[j];
    }
}
