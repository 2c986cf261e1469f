"""Real `train` processes, for the tests that signal and kill them."""

import json
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

COMMAND = [sys.executable, "-m", "toric_dist"]
TINY = {"d": 3, "width": 8, "depth": 1, "envs": 16, "warm_up": 64, "batch_size": 16}
TINY |= {"replay_size": 2000, "probe_shots": 0, "report_every": 0.1}
PLAIN = {"objective": "td", "dense": 0, "memory": 0, "finish": "forest"}
"""One flip a step, and no finish."""

# Every Python process of the test runs this at start: each learner then leaves its last weights behind.
SPY = """
import os, sys
if "multiprocessing.forkserver" in " ".join(sys.orig_argv):
    import numpy
    from toric_dist.pipeline import loops
    checkpoint = loops._checkpoint
    def spy(endpoint, learner, last):
        numpy.save(f"{os.path.dirname(__file__)}/weights{endpoint.plan.world.rank}", learner.network.flat_weights())
        checkpoint(endpoint, learner, last=last)
    loops._checkpoint = spy
"""


def flags(**settings):
    return [word for name, value in (TINY | settings).items() for word in ("--set", f"{name}={value}")]


def eventually(condition, seconds=180):
    """The condition's first true value. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def metrics(run="run"):
    path = Path(run, "metrics.jsonl")
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def never_go_back(lines):
    columns = [[line[name] for line in lines] for name in ("seconds", "transitions", "samples", "updates")]
    return len(lines) > 1 and all(column == sorted(column) for column in columns)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


def heed_hang_ups():
    """A suite that runs under `nohup` would otherwise hand its ignored SIGHUP down to the command."""
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


class Started:
    def __init__(self, command, log, **options):
        self._log = Path(log)
        options.setdefault("preexec_fn", heed_hang_ups)
        with self._log.open("w") as stream:
            self.process = psutil.Popen(
                command, stdout=stream, stderr=subprocess.STDOUT, start_new_session=True, **options
            )

    @property
    def log(self):
        return self._log.read_text()

    def until(self, condition):
        def holds():
            running = self.process.poll() is None
            value = condition()
            assert value or running, self.log
            return value

        return eventually(holds)

    def roles(self, start=0):
        """The processes of the first start, or of a restart."""
        line = self.until(lambda: re.findall(r"started (learner.*)\n", self.log)[start:])[0]
        return {role: psutil.Process(int(pid)) for role, pid in re.findall(r"(\w+) \(pid (\d+)\)", line)}

    def exit_code(self):
        return self.process.wait(240)


@contextmanager
def started(command, log="log", **options):
    run = Started(command, log, **options)
    try:
        yield run
    finally:
        if run.process.poll() is None:
            for process in [*run.process.children(recursive=True), run.process]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            run.process.wait()


def training(*arguments, **settings):
    return started([*COMMAND, "train", "--out", "run", *arguments, *flags(**settings)])


def has_checkpoint(run="run"):
    return Path(run, "model.safetensors").exists() and any(line["updates"] for line in metrics(run))
