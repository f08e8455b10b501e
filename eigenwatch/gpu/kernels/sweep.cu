// The one kernel, which takes every chain of a batch through a whole segment.
//
// A sample has one stage for each bank, or two in the convolution filter. In a stage the particles
// move by themselves, in `n_parts` parts, and then the whole bank is concluded. A chain's blocks take
// the parts by ticket, and whichever finishes the last part concludes the stage. A block waits only
// for tickets that running blocks hold, so none has to be resident beside another.

constexpr int N_STAGES = KIND == CONVOLUTION ? 2 : N_BANKS;
constexpr double LOWEST_FACTOR = -1.5;

DEVICE Key stage_key(const Stage& stage) {
    return subkey(subkey(stage.header.key, stage.header.first_sample + stage.sample), stage.bank);
}

DEVICE void walk(const Stage& stage, Work& work, Key key, Index index) {
    const Constants& constants = stage.constants();
    fill_normal<N_OWN>(work.vector, subkey(key, WALK), index);
    FOR(i, 0, N_PARAMETERS) work.values[i] = stage.centre()[i];
    FOR(bank, 0, N_BANKS)
        FOR(i, 0, N_OWN) {
            if (bank != stage.bank || i >= OWNED[bank][0]) continue;
            const int which = OWNED[bank][1 + i];
            const double step = constants.steps[which] * stage.row()[PACE];
            const double drift = constants.unit[which] != 0.0 ? 0.0 : 0.5 * step * step;
            double coordinate = work.particle[i] + (step * work.vector[i] - drift);
            if (which >= P) coordinate = LOWEST_FACTOR + fabs(coordinate - LOWEST_FACTOR);
            work.values[which] = work.particle[i] = coordinate;
        }
    FOR(i, 0, N_PARAMETERS) work.values[i] = value_at(constants, i, work.values[i]);
}

DEVICE void inherit(const Stage& stage, Work& work, Index parent, int first, int stop) {
    FOR(i, first, stop) work.particle[i] = stage.parents()(parent, i);
}

DEVICE void move(const Stage& stage, Work& work, Index index, bool redrawing) {
    const Key key = stage_key(stage);
    const Index parent = stage.ancestors()[index];
    const Constants& constants = stage.constants();
    inherit(stage, work, parent, 0, N_OWN);
    if (KIND == CONVOLUTION && redrawing) {
        inherit(stage, work, parent, N_OWN, N_ROWS);
        redraw(stage, work, key, index);
    } else {
        walk(stage, work, key, index);
        discretise(constants, work, stage.row());
        inherit(stage, work, parent, N_OWN, N_ROWS);  // only now: the series needs the registers
        if constexpr (KIND == KALMAN) {
            stage.log_weights()[index] += kalman_step(constants, work, stage.row());
        } else {
            draw_state(work, stage.row(), key, index);
            if constexpr (KIND == PLAIN)
                stage.log_weights()[index] += weigh_state(constants, work, stage.row());
            else
                draw_observation(constants, work, stage.row(), key, index);
        }
    }
    FOR(i, 0, N_ROWS) stage.children()(index, i) = work.particle[i];
}

DEVICE void conclude(const Stage& stage, Shared& shared, Work& work, bool redrawing) {
    bool resampling = !redrawing;  // the same in all threads
    if constexpr (KIND != CONVOLUTION) {
        resampling = normalise(stage, shared) < stage.constants().resample_below;
        summarise(stage);
    } else if (redrawing) {
        weigh_equally(stage);
        summarise(stage);
    } else {
        convolve(stage, shared, work);
    }
    if (resampling)
        resample(stage, shared, uniform(subkey(stage_key(stage), RESAMPLE)));
    else
        keep_all(stage);
}

#if SMALL
#define MY_WORK(workspace) Work work
#else
#define MY_WORK(workspace) \
    Work& work = *(Work*)(workspace + ((Index)blockIdx.x * WARPS + my_warp()) * WORK_SIZE * WARP + my_lane())
#endif

extern "C" __global__ void __launch_bounds__(TEAM)
    sweep(Header* headers, double* memory, double* workspace, Index n_chains, Index n_parts, Index n) {
    __shared__ Shared shared;
    Header& header = headers[blockIdx.x % n_chains];
    while (true) {
        if (threadIdx.x == 0) {
            const Key ticket = shared.ticket = count_up(&header.taken), phase = ticket / n_parts;
            if (phase < (Key)header.n_samples * N_STAGES)
                while (count_of(&header.concluded) < phase) give_way();
        }
        __syncthreads();  // ticket
        const Index phase = shared.ticket / n_parts, part = shared.ticket % n_parts;
        const Index sample = phase / N_STAGES;
        if (sample >= header.n_samples) return;
        const int step = phase % N_STAGES;
        const bool redrawing = KIND == CONVOLUTION && step == 1;
        const int bank = KIND == CONVOLUTION ? 0 : step, half = KIND == CONVOLUTION ? step : sample % 2;
        const Stage stage{header, memory, n, sample, bank, half};
        for (Index index = part * TEAM + threadIdx.x; index < n; index += n_parts * TEAM) {
            MY_WORK(workspace);
            move(stage, work, index, redrawing);
        }
        __syncthreads();  // moved
        if (n_parts > 1) {
            if (threadIdx.x == 0) shared.finished = count_up(&header.finished) + 1;
            __syncthreads();  // finished
            if (shared.finished < (Key)(phase + 1) * n_parts) continue;
        }
        MY_WORK(workspace);
        conclude(stage, shared, work, redrawing);
        __syncthreads();  // concluded
        if (threadIdx.x == 0) count_up(&header.concluded);
    }
}
