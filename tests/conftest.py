import os
import signal
import sys

import pytest
from hypothesis import settings

# Tests share the cores with one another, and with the processes that they start.
os.environ["OMP_NUM_THREADS"] = "1"
# The suite may itself be running in a Slurm job; what it starts must not take itself for a rank of that job.
for name in [name for name in os.environ if name.startswith("SLURM_")]:
    del os.environ[name]
# A shell's background job ignores Ctrl-C, and the commands that the tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

collect_ignore = ["stand_in_gpu.py"]  # importing it changes torch for the whole process

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Each worker starts on its own stretch of the list. The cluster tests mostly wait, so they must not come last."""
    items.sort(key=lambda item: (item.path.name != "test_two_nodes.py", item.path.parent.name != "slurm"))


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capfdbinary, monkeypatch):
    """Runs a command in this process, through the real entry point. Returns its exit code, stdout and stderr."""
    from toric_dist.__main__ import main
    from toric_dist.support.signals import stop_requests

    monkeypatch.setattr("sys.unraisablehook", sys.unraisablehook)  # which a command replaces

    def run(*arguments):
        capfdbinary.readouterr()
        monkeypatch.setattr("sys.argv", ["toric-dist", *map(str, arguments)])
        with stop_requests(), pytest.raises(SystemExit) as ending:  # restores the handlers that a command sets
            main()
        out, err = capfdbinary.readouterr()
        return ending.value.code, out.decode(errors="replace"), err.decode()

    return run
