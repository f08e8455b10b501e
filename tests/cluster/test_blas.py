from threadpoolctl import threadpool_info, threadpool_limits

from eigenwatch.cluster.blas import one_blas_thread


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_callers_that_overlap_leave_the_users_setting():
    first, second = one_blas_thread(), one_blas_thread()
    with one_blas_thread():
        assert blas_threads() == {1}
    with threadpool_limits(2):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        between = blas_threads()
        second.__exit__(None, None, None)
        assert (between, blas_threads()) == ({1}, {2})
