// What needs a whole bank: weights, statistics and resampling. One block of TEAM threads does it,
// and all of them must call each function together.

constexpr double IMPOSSIBLE = -1e300;

// Returns the effective sample size. All threads see the weights afterwards.
DEVICE double normalise(const Stage& stage, Shared& shared) {
    double *log_weights = stage.log_weights(), *weights = stage.weights();
    double peak = IMPOSSIBLE, whole = 0.0, squares = 0.0;
    FOR_MINE(i, stage.n) {
        log_weights[i] = fmax(log_weights[i], IMPOSSIBLE);
        peak = fmax(peak, log_weights[i]);
    }
    offer(shared.peaks, peak, Larger());
    __syncthreads();  // peaks
    peak = joined(shared.peaks, Larger());
    FOR_MINE(i, stage.n) {
        const double share = weights[i] = exp(fmax(log_weights[i] - peak, -300.0));
        whole += share;
        squares += share * share;
    }
    offer(shared.sums, whole, Add());
    offer(shared.squares, squares, Add());
    __syncthreads();  // sums
    whole = joined(shared.sums, Add());
    squares = joined(shared.squares, Add());
    FOR_MINE(i, stage.n) {
        weights[i] /= whole;
        log_weights[i] = log_weights[i] - peak - log(whole);
    }
    const double effective = peak > IMPOSSIBLE ? whole * whole / squares : 0.0;
    if (threadIdx.x == 0) {
        stage.health()[0] = peak + log(whole);
        stage.health()[1] = effective;
    }
    __syncthreads();  // weights
    return effective;
}

DEVICE void weigh_equally(const Stage& stage) {
    FOR_MINE(i, stage.n) stage.weights()[i] = 1.0 / stage.n;
    __syncthreads();  // equal weights
}

// Each warp takes whole parameters, and finds their five statistics in one pass and no barrier.
DEVICE void summarise(const Stage& stage) {
    const Particles particles = stage.children();
    const double* weights = stage.weights();
    for (int row = my_warp(); row < OWNED[stage.bank][0]; row += WARPS) {
        const int parameter = OWNED[stage.bank][1 + row];
        const double pivot = value_at(stage.constants(), parameter, particles(0, row));
        double middle = 0.0, first = 0.0, second = 0.0, low = pivot, high = pivot;
        FOR_WARP(i, stage.n) {
            const double value = value_at(stage.constants(), parameter, particles(i, row));
            middle += weights[i] * particles(i, row);
            first += weights[i] * (value - pivot);
            second += weights[i] * (value - pivot) * (value - pivot);
            low = fmin(low, value);
            high = fmax(high, value);
        }
        middle = across_warp(middle, Add());
        first = across_warp(first, Add());
        second = across_warp(second, Add());
        low = across_warp(low, Smaller());
        high = across_warp(high, Larger());
        if (my_lane() == 0) {
            double* column = stage.statistics() + parameter;
            column[CENTRE * N_NAMED] = stage.centre()[parameter] = middle;
            column[MEAN * N_NAMED] = pivot + first;
            column[STD * N_NAMED] = sqrt(fmax(second - first * first, 0.0));
            column[LOW * N_NAMED] = low;
            column[HIGH * N_NAMED] = high;
        }
    }
}

DEVICE void keep_all(const Stage& stage) { FOR_MINE(i, stage.n) stage.ancestors()[i] = i; }

// The weights become their running sum, in which each particle then looks for its ancestor.
DEVICE void resample(const Stage& stage, Shared& shared, double offset) {
    double* weights = stage.weights();
    const Index n = stage.n, length = (n + TEAM - 1) / TEAM, start = threadIdx.x * length;
    const Index stop = start + length < n ? start + length : n;
    double own = 0.0;
    for (Index i = start; i < stop; ++i) own += weights[i];
    const double through_mine = running_sum(own);
    if (my_lane() == WARP - 1) shared.totals[my_warp()] = through_mine;
    __syncthreads();  // totals; and nobody reads the plain weights any more
    double sum = through_mine - own;
    for (int warp = 0; warp < my_warp(); ++warp) sum += shared.totals[warp];
    for (Index i = start; i < stop; ++i) weights[i] = sum += weights[i];
    __syncthreads();  // running sums
    FOR_MINE(i, n) {
        Index low = 0, high = n - 1;
        while (low < high) {
            const Index middle = (low + high) / 2;
            if (weights[middle] * n - offset <= i)
                low = middle + 1;
            else
                high = middle;
        }
        stage.ancestors()[i] = low;
        stage.log_weights()[i] = -log((double)n);
    }
}
