from chunkworm.engine.worker import Buffers


def test_a_buffer_is_handed_on_but_never_shared():
    buffers = Buffers((2, 3))
    with buffers.borrowed() as first, buffers.borrowed() as second:
        assert first is not second and first.shape == (2, 3)
    with buffers.borrowed() as third:
        assert third is first
