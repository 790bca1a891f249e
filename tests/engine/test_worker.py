from chunkworm.engine.worker import Buffers


def test_a_buffer_is_handed_on_but_never_shared():
    buffers = Buffers()
    with buffers.borrowed((2, 3)) as first, buffers.borrowed((2, 3)) as second:
        assert first is not second and first.shape == (2, 3)
    with buffers.borrowed((2, 3)) as third:
        assert third is first
