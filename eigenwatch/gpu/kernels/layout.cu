// What the kernel is given. The driver puts the sizes and three tables in front of this file, and
// the other files behind it. Each but team.cu is the twin of the Python file of its name in
// tasks/tracking/kernels, which explains the mathematics.

typedef long long Index;
typedef unsigned long long Key;

enum { EXCITATION, NOISE, ROUGHNESS, HOLD, MEMORY, FIRST_LEVEL };
enum { KALMAN, PLAIN, CONVOLUTION };
enum { CENTRE, MEAN, STD, LOW, HIGH, N_STATISTICS };

constexpr int LANES = 16, WARP = 32, WARPS = TEAM / WARP;
constexpr int SENSOR_LEVELS = N_SENSORS + 3 * N_SOURCES, SHAKING = SENSOR_LEVELS + N_SENSORS;
constexpr int PACE = SHAKING + 1, ROW_WIDTH = PACE + 1;
constexpr double PI = 3.141592653589793;

#define DEVICE __device__ __forceinline__
#if SMALL
// Loops over a small model's matrices are unrolled, so that they can live in registers.
#define FOR(i, first, stop) _Pragma("unroll") for (int i = (first); i < (stop); ++i)
typedef double Number;
#else
// A large model's matrices live in the device's memory. Between two numbers of one thread lie those
// of the rest of its warp, so that the warp reads neighbouring addresses.
#define FOR(i, first, stop) _Pragma("unroll 1") for (int i = (first); i < (stop); ++i)
struct Number {
    double value, of_other_threads[WARP - 1];
    Number(const Number&) = delete;
    DEVICE operator double() const { return value; }
    DEVICE double operator=(double other) { return value = other; }
    DEVICE double operator=(const Number& other) { return value = other.value; }
    DEVICE void operator+=(double other) { value += other; }
    DEVICE void operator-=(double other) { value -= other; }
    DEVICE void operator*=(double other) { value *= other; }
};
#endif

struct Constants {
    double interval, resample_below, shrink, bandwidths[3], steps[N_NAMED];
    double start[N_PARAMETERS], unit[N_PARAMETERS];
    double entries[N_TERMS + MODAL * N_SENSORS * N_STATES];  // the terms' factors, or the shapes
};

// One for each chain: where its arrays start in the batch's memory, and how far it has come.
struct Header {
    Index constants, data, weights, kernel, clouds, log_weights, ancestors, centre, statistics;
    Index health, key, first_sample, n_samples;
    Key taken, finished, concluded;
};

// One half of one bank, as (block, row, lane): neighbouring threads read neighbouring numbers.
struct Particles {
    double* first;
    DEVICE double& operator()(Index particle, int row) const {
        return first[(particle / LANES * N_ROWS + row) * LANES + particle % LANES];
    }
};

// A chain's arrays in one stage: one bank at one sample.
struct Stage {
    const Header& header;
    double* memory;
    Index n, sample;
    int bank, half;  // the particles are read from this half, and written to the other

    DEVICE const Constants& constants() const { return *(Constants*)(memory + header.constants); }
    DEVICE const double* row() const { return memory + header.data + sample * ROW_WIDTH; }
    DEVICE double* weights() const { return memory + header.weights; }
    DEVICE double* kernel() const { return memory + header.kernel; }
    DEVICE double* log_weights() const { return memory + header.log_weights + bank * n; }
    DEVICE Index* ancestors() const { return (Index*)(memory + header.ancestors) + bank * n; }
    DEVICE double* centre() const { return memory + header.centre; }
    DEVICE double* health() const { return memory + header.health + (sample * N_BANKS + bank) * 2; }
    DEVICE double* statistics() const {
        return memory + header.statistics + sample * N_STATISTICS * N_NAMED;
    }
    DEVICE Particles parents() const { return of_half(half); }
    DEVICE Particles children() const { return of_half(1 - half); }
    DEVICE Particles of_half(int which) const {
        return {memory + header.clouds + (which * N_BANKS + bank) * n * N_ROWS};
    }
};
