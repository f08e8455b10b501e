// What the kernels are given. The driver puts the sizes and three tables in front of this file, and
// the other files behind it. Each is the twin of the Python file of its name in
// tasks/tracking/kernels, which explains the mathematics.

typedef long long Index;
typedef unsigned long long Key;

enum { EXCITATION, NOISE, ROUGHNESS, HOLD, MEMORY, FIRST_LEVEL };
enum { KALMAN, PLAIN, CONVOLUTION };
enum { CENTRE, MEAN, STD, LOW, HIGH, N_STATISTICS };

constexpr int LANES = 16;
constexpr int ROW_WIDTH = N_SENSORS + 2 * N_SOURCES;
constexpr double PI = 3.141592653589793;

#define DEVICE __device__ __forceinline__
// Loops over a small model's matrices are unrolled, so that they can live in registers.
#if SMALL
#define FOR(i, first, stop) _Pragma("unroll") for (int i = (first); i < (stop); ++i)
#else
#define FOR(i, first, stop) _Pragma("unroll 1") for (int i = (first); i < (stop); ++i)
#endif

struct Constants {
    double interval, resample_below, shrink, bandwidths[3], steps[N_NAMED];
    double start[N_PARAMETERS], unit[N_PARAMETERS];
    double entries[N_TERMS + MODAL * N_SENSORS * N_STATES];  // the terms' factors, or the shapes
};

#define ARGUMENTS                                                                                 \
    const Constants *__restrict__ constants, const double *__restrict__ data, double *weights,    \
        double *kernel, double *clouds, double *log_weights, Index *ancestors, double *centre,    \
        double *statistics, double *health, Index key, Index first_sample, Index n, Index sample, \
        Index bank

// One half of one bank, as (block, row, lane): neighbouring threads read neighbouring numbers.
struct Cloud {
    double* first;
    DEVICE Cloud(double* clouds, Index n, Index half, Index bank)
        : first(clouds + (half * N_BANKS + bank) * n * N_ROWS) {}
    DEVICE double& operator()(Index particle, int row) const {
        return first[(particle / LANES * N_ROWS + row) * LANES + particle % LANES];
    }
};
