// Just enough of CUDA for g++ to compile the kernels, and to run them on the host.
//
// The threads of a block are coroutines that take turns from barrier to barrier, in rising or in
// falling order. A missing barrier then tends to show as a difference between the two orders.

#include <math.h>
#include <ucontext.h>

#include <cstdlib>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __forceinline__ inline
#define __shared__ static
#define __launch_bounds__(threads)

static struct {
    unsigned x;
} threadIdx, blockIdx, blockDim;

static void sincospi(double x, double* sine, double* cosine) { sincos(M_PI * x, sine, cosine); }

namespace host {
constexpr size_t STACK_BYTES = 1 << 17;
static ucontext_t scheduler;
static std::vector<ucontext_t> threads;
static void (*body)(void**);
static void** arguments;
static unsigned n_returned;

static void run_thread() {
    body(arguments);
    ++n_returned;
}

// Each argument is passed by its address, as in cuLaunchKernel.
template <typename... Types, size_t... Positions>
void call(void (*kernel)(Types...), void** given, std::index_sequence<Positions...>) {
    kernel(*static_cast<Types*>(given[Positions])...);
}

template <typename... Types>
void call(void (*kernel)(Types...), void** given) {
    call(kernel, given, std::index_sequence_for<Types...>());
}

template <typename... Types>
bool takes(void (*)(Types...), int count, const int* sizes) {
    int position = 0;
    return count == sizeof...(Types) && ((sizes[position++] == sizeof(Types)) && ...);
}

// False if some threads of a block return while others wait at a barrier.
static bool launch(void (*kernel)(void**), unsigned grid, unsigned block, void** given,
                   bool falling) {
    static char* stacks = static_cast<char*>(malloc(1024 * STACK_BYTES));
    body = kernel, arguments = given, blockDim.x = block;
    threads.resize(block);
    for (unsigned b = 0; b < grid; ++b) {
        blockIdx.x = falling ? grid - 1 - b : b;
        for (unsigned t = 0; t < block; ++t) {
            getcontext(&threads[t]);
            threads[t].uc_stack.ss_sp = stacks + t * STACK_BYTES;
            threads[t].uc_stack.ss_size = STACK_BYTES;
            threads[t].uc_link = &scheduler;
            makecontext(&threads[t], run_thread, 0);
        }
        for (n_returned = 0; n_returned == 0;) {
            for (unsigned t = 0; t < block; ++t) {
                threadIdx.x = falling ? block - 1 - t : t;
                swapcontext(&scheduler, &threads[threadIdx.x]);
            }
        }
        if (n_returned != block) return false;
    }
    return true;
}
}  // namespace host

static void __syncthreads() { swapcontext(&host::threads[threadIdx.x], &host::scheduler); }

#define LAUNCHER(kernel)                                                                           \
    extern "C" int launch_##kernel(int grid, int block, int count, const int* sizes, void** given, \
                                   int falling) {                                                  \
        if (!host::takes(kernel, count, sizes)) return 1;                                          \
        return host::launch([](void** each) { host::call(kernel, each); }, grid, block, given,     \
                            falling)                                                               \
                   ? 0                                                                             \
                   : 2;                                                                            \
    }
