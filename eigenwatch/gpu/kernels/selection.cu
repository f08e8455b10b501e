// What needs a whole bank: weights, statistics and resampling. One block of TEAM threads does it.
// All of them must call each function together. Sums have a fixed order, so results repeat.

constexpr double IMPOSSIBLE = -1e300;

// A thread meets the same particles in every such loop, so no barrier is needed between two.
#define FOR_MINE(i) for (Index i = threadIdx.x; i < n; i += TEAM)

struct Add {
    DEVICE double operator()(double a, double b) const { return a + b; }
};
struct Larger {
    DEVICE double operator()(double a, double b) const { return fmax(a, b); }
};
struct Smaller {
    DEVICE double operator()(double a, double b) const { return fmin(a, b); }
};

// Every thread gets the result. What any wrote to memory before is then visible to all.
template <typename Join>
__device__ double across_team(double mine, Join join) {
    __shared__ double parts[TEAM];
    parts[threadIdx.x] = mine;
    __syncthreads();
    for (unsigned half = TEAM / 2; half; half /= 2) {
        if (threadIdx.x < half)
            parts[threadIdx.x] = join(parts[threadIdx.x], parts[threadIdx.x + half]);
        __syncthreads();
    }
    const double result = parts[0];
    __syncthreads();
    return result;
}

// Returns the effective sample size.
DEVICE double normalise(double* log_weights, double* weights, Index n, double* health) {
    double peak = IMPOSSIBLE, whole = 0.0, squares = 0.0;
    FOR_MINE(i) {
        log_weights[i] = fmax(log_weights[i], IMPOSSIBLE);
        peak = fmax(peak, log_weights[i]);
    }
    peak = across_team(peak, Larger());
    FOR_MINE(i) {
        weights[i] = exp(fmax(log_weights[i] - peak, -300.0));
        whole += weights[i];
        squares += weights[i] * weights[i];
    }
    whole = across_team(whole, Add());
    FOR_MINE(i) {
        weights[i] /= whole;
        log_weights[i] = log_weights[i] - peak - log(whole);
    }
    squares = across_team(squares, Add());
    const double effective = peak > IMPOSSIBLE ? whole * whole / squares : 0.0;
    if (threadIdx.x == 0) {
        health[0] = peak + log(whole);
        health[1] = effective;
    }
    return effective;
}

DEVICE void summarise(const Constants& constants, Index bank, Cloud cloud, const double* weights,
                      Index n, double* statistics, double* centre) {
    for (int row = 0; row < OWNED[bank][0]; ++row) {
        const int parameter = OWNED[bank][1 + row];
        const double pivot = value_at(constants, parameter, cloud(0, row));
        double middle = 0.0, first = 0.0, second = 0.0, low = pivot, high = pivot;
        FOR_MINE(i) {
            const double value = value_at(constants, parameter, cloud(i, row));
            middle += weights[i] * cloud(i, row);
            first += weights[i] * (value - pivot);
            second += weights[i] * (value - pivot) * (value - pivot);
            low = fmin(low, value);
            high = fmax(high, value);
        }
        middle = across_team(middle, Add());
        first = across_team(first, Add());
        second = across_team(second, Add());
        low = across_team(low, Smaller());
        high = across_team(high, Larger());
        if (threadIdx.x == 0) {
            double* column = statistics + parameter;
            column[CENTRE * N_NAMED] = centre[parameter] = middle;
            column[MEAN * N_NAMED] = pivot + first;
            column[STD * N_NAMED] = sqrt(fmax(second - first * first, 0.0));
            column[LOW * N_NAMED] = low;
            column[HIGH * N_NAMED] = high;
        }
    }
}

// The weights become their running sum, in which each particle then looks for its ancestor.
DEVICE void resample(double* weights, Index n, double offset, Index* ancestors,
                     double* log_weights) {
    __shared__ double totals[TEAM];
    const Index length = (n + TEAM - 1) / TEAM, start = threadIdx.x * length;
    const Index stop = start + length < n ? start + length : n;
    double sum = 0.0;
    __syncthreads();
    for (Index i = start; i < stop; ++i) weights[i] = sum += weights[i];
    totals[threadIdx.x] = sum;
    __syncthreads();
    double before = 0.0;
    for (unsigned other = 0; other < threadIdx.x; ++other) before += totals[other];
    for (Index i = start; i < stop; ++i) weights[i] += before;
    __syncthreads();
    FOR_MINE(i) {
        Index low = 0, high = n - 1;
        while (low < high) {
            const Index middle = (low + high) / 2;
            if (weights[middle] * n - offset <= i)
                low = middle + 1;
            else
                high = middle;
        }
        ancestors[i] = low;
        log_weights[i] = -log((double)n);
    }
}
