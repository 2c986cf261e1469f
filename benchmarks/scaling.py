"""How `toric-dist decode` scales with the number of shots, and the decoder with d.

python benchmarks/scaling.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

import toric_dist
from toric_dist.evaluation.tables import as_table
from toric_dist.support.columns import aligned

COMMAND = [sys.executable, "-m", "toric_dist"]


def decode(d: int, shots: int) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "shots.01")
        subprocess.run([*COMMAND, "sample", f"--d={d}", f"--shots={shots}", f"--out={source}"], check=True)
        started = time.perf_counter()
        process = subprocess.Popen([*COMMAND, "decode", f"--d={d}", f"--in={source}", f"--out={folder}/corrections.01"])
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise click.ClickException("decode failed")
        return time.perf_counter() - started, usage.ru_maxrss / 1e3


@click.command()
@click.option("--shots", default=20_000)
def main(shots: int) -> None:
    measured = {count: decode(5, count) for count in (1, shots, 10 * shots)}
    rows = [(f"{count:,}", f"{seconds:.1f}", f"{memory:.0f}") for count, (seconds, memory) in measured.items()]
    click.echo(aligned([("shots at d=5", "seconds", "peak MB"), *rows]))
    small, large = results = toric_dist.evaluate(d=[9, 27], shots=2048, decoders=["model"], workers=1)
    click.echo(f"{as_table(results)}\nnine times the qubits take {large.seconds / small.seconds:.1f} times as long")


if __name__ == "__main__":
    main()
