"""A private Slurm, as its user sees it."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from processes import eventually
from reference import ROOT

AVAILABLE = os.geteuid() == 0 and all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch")))
needs_slurm = pytest.mark.skipif(
    not AVAILABLE and not os.environ.get("REQUIRE_SLURM"),
    reason="needs root, slurmctld, slurmd, slurm-client and munge",
)


class Slurm:
    def __init__(self, folder, prefix=()):
        self._prefix = prefix
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = os.environ | {"SLURM_CONF": f"{folder}/slurm.conf", "PATH": path}

    def __call__(self, *command, check=True):
        done = subprocess.run(
            [*self._prefix, *command], env=self.environment, cwd=ROOT, capture_output=True, text=True, timeout=60
        )
        assert done.returncode == 0 or not check, done.stderr
        return done.stdout.strip()

    def submit(self, *arguments):
        return self("sbatch", "--parsable", f"--output={Path('log').absolute()}", *arguments)

    def field(self, job, name):
        return dict(word.partition("=")[::2] for word in self("scontrol", "show", "job", job).split())[name]

    def until(self, job, condition):
        def holds():
            ended = self.field(job, "JobState") in ("FAILED", "COMPLETED")
            assert condition() or not ended, Path("log").read_text()
            return condition()

        eventually(holds, 240)

    def warn_of_the_time_limit(self, job):
        self("scancel", "--batch", "--signal=USR1", job)

    def release_once_requeued(self, job):
        self.until(job, lambda: self.field(job, "JobState") == "PENDING")
        time.sleep(7)  # a node refuses the job again until its old credential has expired

        def has_started():
            self("scontrol", "update", f"JobId={job}", "StartTime=now", check=False)  # it may have started by itself
            time.sleep(0.5)
            return self.field(job, "JobState") != "PENDING"

        eventually(has_started)

    def exit_code(self, job):
        self.until(job, lambda: self.field(job, "JobState") in ("FAILED", "COMPLETED"))
        return self.field(job, "ExitCode")
