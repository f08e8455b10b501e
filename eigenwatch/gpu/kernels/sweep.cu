// The kernels of one stage: a thread moves each particle, then one block concludes the bank.
// The driver launches them in order on one stream, so each sees all that the last one wrote.

DEVICE Key stage_key(Index key, Index sample, Index bank) {
    return subkey(subkey(key, sample), bank);
}

// The half from which a sample's particles are read. They are written to the other.
DEVICE Index first_half(Index sample) { return KIND == CONVOLUTION ? 0 : sample % 2; }

extern "C" __global__ void move_particles(ARGUMENTS) {
    const Index index = (Index)blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= n) return;
    const Cloud parents(clouds, n, first_half(sample), bank),
        cloud(clouds, n, 1 - first_half(sample), bank);
    const Key stage = stage_key(key, first_sample + sample, bank);
    const Index parent = ancestors[bank * n + index];
    const double* row = data + sample * ROW_WIDTH;

    Work work = {};
    double walk[N_OWN];
    fill_normal(walk, subkey(stage, WALK), index);
    FOR(i, 0, N_PARAMETERS) work.values[i] = centre[i];
    FOR(each, 0, N_BANKS)
        FOR(i, 0, N_OWN) {
            if (each != bank) continue;
            double coordinate = parents(parent, i);
            if (i < OWNED[each][0]) {
                const int which = OWNED[each][1 + i];
                work.values[which] = coordinate += constants->steps[which] * walk[i];
            }
            cloud(index, i) = coordinate;
        }
    FOR(i, 0, N_PARAMETERS) work.values[i] = value_at(*constants, i, work.values[i]);
    discretise(*constants, work, row);

    double state[N_ROWS - N_OWN];
    FOR(i, 0, N_ROWS - N_OWN) state[i] = parents(parent, N_OWN + i);
    if constexpr (KIND == KALMAN) {
        log_weights[bank * n + index] += kalman_step(*constants, work, row, state);
    } else {
        draw_state(work, row, state, stage, index);
        if constexpr (KIND == PLAIN)
            log_weights[index] += weigh_state(*constants, work, row, state);
        else
            draw_observation(*constants, work, state, stage, index);
    }
    FOR(i, 0, N_ROWS - N_OWN) cloud(index, N_OWN + i) = state[i];
}

extern "C" __global__ void __launch_bounds__(TEAM) conclude_bank(ARGUMENTS) {
    const Cloud cloud(clouds, n, 1 - first_half(sample), bank);
    log_weights += bank * n;
    ancestors += bank * n;
    health += (sample * N_BANKS + bank) * 2;
    if constexpr (KIND == CONVOLUTION) {
        convolve(*constants, cloud, n, data + sample * ROW_WIDTH, (KernelRow*)kernel, weights,
                 log_weights, health);
    } else {
        const double effective = normalise(log_weights, weights, n, health);
        summarise(*constants, bank, cloud, weights, n, statistics + sample * N_STATISTICS * N_NAMED,
                  centre);
        if (!(effective < constants->resample_below)) {  // the same in all threads
            FOR_MINE(i) ancestors[i] = i;
            return;
        }
    }
    const Key stage = stage_key(key, first_sample + sample, bank);
    resample(weights, n, uniform(subkey(stage, RESAMPLE)), ancestors, log_weights);
}

extern "C" __global__ void redraw_particles(ARGUMENTS) {
    const Index index = (Index)blockIdx.x * blockDim.x + threadIdx.x;
    if (KIND != CONVOLUTION || index >= n) return;
    const Cloud parents(clouds, n, 1, 0), cloud(clouds, n, 0, 0);
    double particle[N_ROWS];
    FOR(i, 0, N_ROWS) particle[i] = parents(ancestors[index], i);
    redraw(*constants, (const KernelRow*)kernel, particle, stage_key(key, first_sample + sample, 0),
           index);
    FOR(i, 0, N_ROWS) cloud(index, i) = particle[i];
}

extern "C" __global__ void __launch_bounds__(TEAM) conclude_redraw(ARGUMENTS) {
    FOR_MINE(i) {
        weights[i] = 1.0 / n;
        ancestors[i] = i;
    }
    summarise(*constants, 0, Cloud(clouds, n, 0, 0), weights, n,
              statistics + sample * N_STATISTICS * N_NAMED, centre);
}
