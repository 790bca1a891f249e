import threadpoolctl

from chunkworm.engine.worker import Buffers, one_thread_per_library


def test_a_buffer_is_handed_on_but_never_shared():
    buffers = Buffers()
    with buffers.borrowed((2, 3)) as first, buffers.borrowed((2, 3)) as second:
        assert first is not second and first.shape == (2, 3)
    with buffers.borrowed((2, 3)) as third:
        assert third is first


def test_libraries_have_one_thread_each_time_and_then_get_theirs_back():
    def counts():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"}

    for outside in (2, 3):
        with threadpoolctl.threadpool_limits(outside):
            before = counts()
            with one_thread_per_library:
                assert counts() <= {1}
            assert counts() == before
