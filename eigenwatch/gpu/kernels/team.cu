// How threads work together: within a warp by shuffles, within a block through shared memory, and
// between the blocks of one chain by counters. Sums have a fixed order, so results repeat.

constexpr unsigned ALL_LANES = 0xffffffffu;

DEVICE int my_lane() { return threadIdx.x % WARP; }
DEVICE int my_warp() { return threadIdx.x / WARP; }

// A thread meets the same particles in every such loop, so no barrier is needed between two.
#define FOR_MINE(i, n) for (Index i = threadIdx.x; i < (n); i += TEAM)
// The lanes of one warp go through all particles.
#define FOR_WARP(i, n) for (Index i = my_lane(); i < (n); i += WARP)

struct Add {
    DEVICE double operator()(double a, double b) const { return a + b; }
};
struct Larger {
    DEVICE double operator()(double a, double b) const { return fmax(a, b); }
};
struct Smaller {
    DEVICE double operator()(double a, double b) const { return fmin(a, b); }
};

// Every lane gets the result.
template <typename Join>
DEVICE double across_warp(double mine, Join join) {
#pragma unroll
    for (int mask = WARP / 2; mask; mask /= 2)
        mine = join(mine, __shfl_xor_sync(ALL_LANES, mine, mask));
    return mine;
}

// The sum over this lane and those before it.
DEVICE double running_sum(double mine) {
#pragma unroll
    for (int distance = 1; distance < WARP; distance *= 2) {
        const double earlier = __shfl_up_sync(ALL_LANES, mine, distance);
        if (my_lane() >= distance) mine += earlier;
    }
    return mine;
}

// Each reduction of a stage has its own slots, so it needs no barrier before they are used again.
struct Shared {
    double peaks[WARPS], sums[WARPS], squares[WARPS], totals[WARPS];
    Key ticket, finished;
};

template <typename Join>
DEVICE void offer(double (&slots)[WARPS], double mine, Join join) {
    mine = across_warp(mine, join);
    if (my_lane() == 0) slots[my_warp()] = mine;
}

// After a barrier: what the warps have offered.
template <typename Join>
DEVICE double joined(const double (&slots)[WARPS], Join join) {
    double result = slots[0];
    for (int warp = 1; warp < WARPS; ++warp) result = join(result, slots[warp]);
    return result;
}

#ifdef __CUDA_ARCH__
// What a block wrote before a barrier and `count_up` is visible to a block that sees the new count
// and then passes a barrier. These instructions need sm_70.
DEVICE Key count_up(Key* counter) {
    Key before;
    asm volatile("atom.acq_rel.gpu.add.u64 %0, [%1], 1;" : "=l"(before) : "l"(counter) : "memory");
    return before;
}

DEVICE Key count_of(const Key* counter) {
    Key count;
    asm volatile("ld.acquire.gpu.u64 %0, [%1];" : "=l"(count) : "l"(counter) : "memory");
    return count;
}

DEVICE void give_way() { __nanosleep(100); }
#endif
