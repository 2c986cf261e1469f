import multiprocessing
import time

import numpy as np
import pytest

from toric_dist.pipeline.shared import WeightBoard

SIZE = 200_000


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_reader_racing_the_writer_never_sees_a_torn_snapshot():
    board = WeightBoard(SIZE)

    def publish_for_ever():
        for version in range(1, 2**24):
            board.publish(np.full(SIZE, version, np.float32))

    writer = multiprocessing.get_context("fork").Process(target=publish_for_ever, daemon=True)
    writer.start()
    seen, deadline = [], time.monotonic() + 60
    try:
        while len(seen) < 1000 and time.monotonic() < deadline:
            if (weights := board.take()) is not None:
                assert weights.min() == weights.max() == board.seen
                seen.append(board.seen)
    finally:
        writer.kill()
        writer.join()
    assert len(seen) > 100
    assert seen == sorted(set(seen))


def test_a_snapshot_that_the_writer_has_begun_to_overwrite_is_not_taken():
    board = WeightBoard(10)
    board.publish(np.ones(10, np.float32))
    board._buffers.array[1, :3] = 3  # version 3 shares version 1's buffer
    assert board.take() is None
    board.publish(np.full(10, 2, np.float32))
    assert board.take().tolist() == [2] * 10
    assert board.take() is None
