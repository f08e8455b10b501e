// Just enough of CUDA for g++ to compile the kernel, and to run it on the host in one of two ways.
//
// As a library, threads are coroutines that take turns from barrier to barrier, in rising or in
// falling order. With REAL_THREADS it is a program for ThreadSanitizer: each thread is a real one,
// and only what orders memory on a GPU does so here, which a shuffle does not.

#include <linux/futex.h>
#include <math.h>
#include <pthread.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <unistd.h>

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads)
#define threadIdx (host::me->index)
#define blockIdx (host::me->block->index)

static void sincospi(double x, double* sine, double* cosine) { sincos(M_PI * x, sine, cosine); }

namespace host {
constexpr unsigned MOST_THREADS = 1024, BLOCKS_AT_ONCE = 3, STACK_BYTES = 1 << 16;

struct Dimension {
    unsigned x;
};
struct Meeting {
    unsigned n_waiting, round;
};
struct Block {
    Dimension index;
    Meeting all, warps[MOST_THREADS / 32];
    pthread_barrier_t barrier;
    double shuffled[2][MOST_THREADS], shared[512];
};
struct Thread {
    Dimension index;
    Block* block;
    unsigned n_shuffles, awaited_round;
    Meeting* awaited;
    bool started, returned;
    jmp_buf place;
};

static thread_local Thread* me;
static unsigned block_size;
static void (*body)(void**);
static void** arguments;
static long long n_barriers;

#ifdef REAL_THREADS
__attribute__((no_sanitize_thread)) static void meet(Meeting& meeting, unsigned size) {
    const unsigned round = __atomic_load_n(&meeting.round, __ATOMIC_SEQ_CST);
    if (__atomic_add_fetch(&meeting.n_waiting, 1, __ATOMIC_SEQ_CST) == size) {
        meeting.n_waiting = 0;
        __atomic_add_fetch(&meeting.round, 1, __ATOMIC_SEQ_CST);
        syscall(SYS_futex, &meeting.round, FUTEX_WAKE_PRIVATE, size, 0, 0, 0);
    }
    while (__atomic_load_n(&meeting.round, __ATOMIC_SEQ_CST) == round)
        syscall(SYS_futex, &meeting.round, FUTEX_WAIT_PRIVATE, round, 0, 0, 0);
}
static void barrier() { pthread_barrier_wait(&me->block->barrier); }
static void pause() { usleep(1000); }
#else
static jmp_buf scheduler;
static void pause() {
    if (!_setjmp(me->place)) _longjmp(scheduler, 1);
}
static void meet(Meeting& meeting, unsigned size) {
    me->awaited = &meeting, me->awaited_round = meeting.round;
    if (++meeting.n_waiting == size) meeting.n_waiting = 0, ++meeting.round;
    pause();
    me->awaited = nullptr;
}
static void barrier() {
    n_barriers += me->index.x == 0;
    meet(me->block->all, block_size);
}
#endif

// Two buffers take turns, so one meeting is enough.
__attribute__((no_sanitize_thread)) static double shuffle(double mine, unsigned lane) {
    double* values = me->block->shuffled[me->n_shuffles++ % 2];
    const unsigned warp = me->index.x / 32;
    values[me->index.x] = mine;
    meet(me->block->warps[warp], 32);
    return values[32 * warp + lane];
}

// Each argument is passed by its address, as in cuLaunchKernel.
template <typename... Types>
void call(void (*kernel)(Types...), void** given) {
    struct Caller {
        Caller(void (*kernel)(Types...), Types... values) { kernel(values...); }
    };
    Caller{kernel, *static_cast<Types*>(*given++)...};  // braces fix the order
}

template <typename... Types>
bool takes(void (*)(Types...), int count, const int* sizes) {
    int position = 0;
    return count == sizeof...(Types) && ((sizes[position++] == sizeof(Types)) && ...);
}

#ifdef REAL_THREADS
static void* run_thread(void* thread) {
    me = static_cast<Thread*>(thread);
    body(arguments);
    return nullptr;
}

static void run_blocks(Block* blocks, Thread* threads, unsigned n_blocks) {
    static pthread_t running[BLOCKS_AT_ONCE * MOST_THREADS];
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 32 * STACK_BYTES);
    for (unsigned b = 0; b < n_blocks; ++b) pthread_barrier_init(&blocks[b].barrier, 0, block_size);
    // The blocks' threads start in turn, so that no block is far ahead.
    for (unsigned t = 0; t < block_size; ++t)
        for (unsigned k = t; k < n_blocks * block_size; k += block_size)
            if (pthread_create(&running[k], &small, run_thread, &threads[k])) abort();
    for (unsigned k = 0; k < n_blocks * block_size; ++k) pthread_join(running[k], nullptr);
}
#else
static void run_thread() {
    body(arguments);
    me->returned = true;
    _longjmp(scheduler, 1);
}

static void take_turn(char* stack) {
    if (_setjmp(scheduler)) return;
    if (me->started) _longjmp(me->place, 1);
    static ucontext_t start;
    getcontext(&start);
    start.uc_stack.ss_sp = stack, start.uc_stack.ss_size = STACK_BYTES, me->started = true;
    makecontext(&start, run_thread, 0);
    setcontext(&start);
}

// False if some threads wait for others that never come.
static bool run_blocks(Thread* threads, unsigned count, bool falling) {
    static char* stacks = static_cast<char*>(malloc(BLOCKS_AT_ONCE * MOST_THREADS * STACK_BYTES));
    for (unsigned idle_rounds = 0; idle_rounds < 100;) {
        unsigned n_returned = 0, n_moved = 0;
        for (unsigned turn = 0; turn < count; ++turn) {
            const unsigned k = falling ? count - 1 - turn : turn;
            me = &threads[k];
            n_returned += me->returned;
            if (me->returned || (me->awaited && me->awaited->round == me->awaited_round)) continue;
            n_moved += me->awaited || !me->started;
            take_turn(stacks + k * STACK_BYTES);
        }
        if (n_returned == count) return true;
        idle_rounds = n_moved ? 0 : idle_rounds + 1;
    }
    return false;
}
#endif

// Only a few blocks are resident at once, as on a GPU that is smaller than the grid.
static bool launch(void (*kernel)(void**), unsigned grid, unsigned size, void** given, bool falling) {
    static Block blocks[BLOCKS_AT_ONCE];
    static Thread threads[BLOCKS_AT_ONCE * MOST_THREADS];
    body = kernel, arguments = given, block_size = size;
    for (unsigned first = 0; first < grid; first += BLOCKS_AT_ONCE) {
        const unsigned count = grid - first < BLOCKS_AT_ONCE ? grid - first : BLOCKS_AT_ONCE;
        for (unsigned b = 0; b < count; ++b) {
            blocks[b] = Block{{falling ? grid - 1 - first - b : first + b}};
            for (double& number : blocks[b].shared) number = NAN;
            for (unsigned t = 0; t < size; ++t) threads[b * size + t] = Thread{{t}, &blocks[b]};
        }
#ifdef REAL_THREADS
        run_blocks(blocks, threads, count);
#else
        if (!run_blocks(threads, count * size, falling)) return false;
#endif
    }
    return true;
}

// Standard input has the grid, the block, the number of arguments, and each argument's bytes, with
// their count in front or -1 for a scalar. The arrays are written back to standard output.
static int run_program(void (*kernel)(void**)) {
    long long head[3], sizes[16], values[16];
    void* given[16];
    if (fread(head, 8, 3, stdin) != 3) return 1;
    for (int k = 0; k < head[2]; ++k) {
        if (fread(&sizes[k], 8, 1, stdin) != 1) return 1;
        void* target = &values[k];
        if (sizes[k] >= 0) values[k] = (long long)(target = malloc(sizes[k]));
        if (fread(target, sizes[k] < 0 ? 8 : sizes[k], 1, stdin) != 1) return 1;
        given[k] = &values[k];
    }
    launch(kernel, head[0], head[1], given, false);
    for (int k = 0; k < head[2]; ++k)
        if (sizes[k] >= 0) fwrite((void*)values[k], sizes[k], 1, stdout);
    return 0;
}
}  // namespace host

static void __syncthreads() { host::barrier(); }
static double __shfl_xor_sync(unsigned, double mine, int mask) {
    return host::shuffle(mine, threadIdx.x % 32 ^ mask);
}
static double __shfl_up_sync(unsigned, double mine, unsigned distance) {
    const unsigned lane = threadIdx.x % 32;
    return host::shuffle(mine, lane < distance ? lane : lane - distance);
}

// The twins of the three instructions that team.cu has for the device alone.
static unsigned long long count_up(unsigned long long* counter) {
    return __atomic_fetch_add(counter, 1, __ATOMIC_ACQ_REL);
}
static unsigned long long count_of(const unsigned long long* counter) {
    return __atomic_load_n(counter, __ATOMIC_ACQUIRE);
}
static void give_way() { host::pause(); }

#ifdef REAL_THREADS
#define LAUNCHER(kernel) \
    int main() { return host::run_program([](void** each) { host::call(kernel, each); }); }
#else
// Returns the number of barriers, -1 if the arguments do not fit, or -2 for a deadlock.
#define LAUNCHER(kernel)                                                                       \
    extern "C" long long launch(int grid, int block, int count, const int* sizes, void** given, \
                                int falling) {                                                 \
        if (!host::takes(kernel, count, sizes)) return -1;                                     \
        host::n_barriers = 0;                                                                  \
        const auto body = [](void** each) { host::call(kernel, each); };                       \
        return host::launch(body, grid, block, given, falling) ? host::n_barriers : -2;        \
    }
#endif
