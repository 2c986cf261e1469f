"""Where the roles' processes come from: a server that has imported torch and numba once, and then forks them.

That starts a run and restarts it seconds sooner, and many actors share those libraries' memory. The server is our own,
since it holds the stop signals back, which a user's pool of processes must not inherit.
"""

import multiprocessing
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import forkserver
from typing import Any
from unittest.mock import patch

from toric_dist.support.children import SPAWN, spawning

_MOST_ACTORS = 100  # the server takes 256 file descriptors, and each actor's queue has two
_LONGEST_FOLDER = 70  # characters, of the 108 that the path of its socket may have
_SERVER = forkserver.ForkServer()


@contextmanager
def nursery(actors: int) -> Iterator[Any]:
    """A context of multiprocessing, to start processes in. Entering it sets the server going, and does not wait."""
    has_room = actors <= _MOST_ACTORS and len(tempfile.gettempdir()) <= _LONGEST_FOLDER
    with spawning():
        if sys.platform != "linux" or not has_room:
            yield SPAWN
            return
        _SERVER.set_forkserver_preload([f"{__package__}.preload"])
        with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path), PYTHONSAFEPATH="1"):  # to find what we did
            _SERVER.ensure_running()
        with patch.object(forkserver, "connect_to_new_process", _SERVER.connect_to_new_process):
            yield multiprocessing.get_context("forkserver")
