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

// The means and the covariances' factors of rows first to stop - 1. Those before `split` and those
// from it on have a kernel each. Missing sensors are left out. Each warp takes whole entries.
DEVICE void fit_kernels(const Stage& stage, int first, int split, int stop) {
    const Particles particles = stage.children();
    const double *weights = stage.weights(), *row = stage.row();
    KernelRow* kernel = (KernelRow*)stage.kernel();
    double* means = kernel[N_ROWS];
    for (int i = first + my_warp(); i < stop; i += WARPS) {
        double sum = 0.0;
        FOR_WARP(k, stage.n) sum += weights[k] * particles(k, i);
        sum = across_warp(sum, Add());
        if (my_lane() == 0) means[i] = sum;
    }
    __syncthreads();  // means
    for (int i = first, entry = 0; i < stop; ++i) {
        for (int j = i < split ? first : split; j <= i; ++j) {
            if (entry++ % WARPS != my_warp()) continue;
            double sum = 0.0;
            FOR_WARP(k, stage.n)
                sum += weights[k] * (particles(k, i) - means[i]) * (particles(k, j) - means[j]);
            sum = across_warp(sum, Add());
            const bool missing = first == DRAWN && (isnan(row[i - DRAWN]) || isnan(row[j - DRAWN]));
            if (my_lane() == 0) kernel[i][j] = missing ? 0.0 : sum;
        }
    }
    __syncthreads();  // covariances
    if (threadIdx.x == 0) factorise(kernel, first, split);
    if (threadIdx.x == WARP) factorise(kernel, split, stop);
    __syncthreads();  // factors
}

DEVICE void weigh_observations(const Stage& stage, Work& work) {
    const KernelRow* kernel = (KernelRow*)stage.kernel();
    const double *row = stage.row(), width = stage.constants().bandwidths[2];
    double log_scale = 0.0;
    FOR(i, 0, N_SENSORS) {
        if (!isnan(row[i])) log_scale -= log(sqrt(2.0 * PI) * width * kernel[DRAWN + i][DRAWN + i]);
    }
    FOR_MINE(particle, stage.n) {
        double distance = 0.0;
        FOR(i, 0, N_SENSORS) {
            double error = 0.0;
            if (!isnan(row[i])) {
                error = row[i] - stage.children()(particle, DRAWN + i);
                FOR(j, 0, i) error -= kernel[DRAWN + i][DRAWN + j] * work.vector[j];
                error /= kernel[DRAWN + i][DRAWN + i];
            }
            work.vector[i] = error;
            distance += error * error;
        }
        stage.log_weights()[particle] += log_scale - 0.5 / (width * width) * distance;
    }
}

DEVICE void convolve(const Stage& stage, Shared& shared, Work& work) {
    const bool shrink = stage.constants().shrink != 0.0;
    weigh_equally(stage);
    fit_kernels(stage, DRAWN, N_ROWS, N_ROWS);
    weigh_observations(stage, work);
    if (shrink) normalise(stage, shared);
    fit_kernels(stage, 0, N_OWN, DRAWN);
    if (!shrink) normalise(stage, shared);
}

DEVICE void redraw(const Stage& stage, Work& work, Key key, Index index) {
    const KernelRow* kernel = (KernelRow*)stage.kernel();
    fill_normal<DRAWN>(work.vector, subkey(key, REDRAW), index);
    FOR(i, 0, DRAWN) {
        const double width = stage.constants().bandwidths[i >= N_OWN];
        const double kept = stage.constants().shrink != 0.0 ? sqrt(1.0 - width * width) : 1.0;
        double value = kept * work.particle[i] + (1.0 - kept) * kernel[N_ROWS][i];
        FOR(j, i < N_OWN ? 0 : N_OWN, i + 1) value += width * kernel[i][j] * work.vector[j];
        work.particle[i] = value;
    }
}
