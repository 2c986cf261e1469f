"""Decoding under leakage, on shots that the package's own simulator did not draw."""

import functools
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

import click
import numpy as np
import pymatching
import stim
from cases import source_of
from leaky_device import leaky_shots
from scipy.sparse import csc_array

from toric_dist import CircuitDecoder
from toric_dist.storage.shots.packing import packed
from toric_dist.support.arrays import Array, Flags
from toric_dist.support.columns import aligned

device_shots = functools.partial(leaky_shots, leak=0.001, relax=0.25, flagged=0.9, false_flag=0.001)
_CASE = click.option("--case", default="surface,5,10,0.001", help="A circuit's file, or CODE,SIZE,ROUNDS,P.")


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@_CASE
@click.option("--shots", default=100_000)
def files(folder: Path, case: str, shots: int) -> None:
    """Write what a laboratory would have: a circuit that says nothing of leakage, and two sets of shots."""
    circuit = source_of(case)
    folder.mkdir(parents=True, exist_ok=True)
    circuit.to_file(folder / "circuit.stim")
    for seed, use in enumerate(("train", "test")):
        for name, bits in zip(("events", "flips", "leaked"), device_shots(circuit, shots, seed=seed), strict=True):
            packed(bits).tofile(folder / f"{use}-{name}.b8")


@main.command()
@click.argument("with_events")
@click.argument("with_flags")
@_CASE
@click.option("--shots", default=100_000)
@click.option("--stream", is_flag=True, help="Push each shot in ten parts.")
def compare(with_events: str, with_flags: str, case: str, shots: int, stream: bool) -> None:
    """Two runs, trained without flags and with them, beside the untrained decoder on new shots."""
    circuit = source_of(case)
    events, flips, flags = device_shots(circuit, shots, seed=2)

    def decode(decoder: CircuitDecoder, leaked: Flags | None, count: int) -> Array:
        if not stream:
            return decoder.decode_batch(events[:count], leaked=None if leaked is None else leaked[:count])
        pushed = decoder.stream(count)
        parts = [None] * 10 if leaked is None else np.array_split(leaked[:count], 10, axis=1)
        for own_events, own_flags in zip(np.array_split(events[:count], 10, axis=1), parts, strict=True):
            pushed.push(own_events, leaked=own_flags)
        return pushed.finish().observables

    untrained = CircuitDecoder.load(circuit)
    contenders = {
        "untrained": functools.partial(decode, untrained, None),
        "network, events": functools.partial(decode, CircuitDecoder.load(with_events, circuit=circuit), None),
        "untrained, flags": functools.partial(decode, untrained, flags),
        "network, flags": functools.partial(decode, CircuitDecoder.load(with_flags, circuit=circuit), flags),
    }
    _tabulate(contenders, flips)


@main.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@_CASE
@click.option("--shots", default=100_000)
def deltakit(folder: Path, case: str, shots: int) -> None:
    """On deltakit-stim's shots. Writes FOLDER/circuit.stim, and includes FOLDER/run once that has been trained on it.

    Install deltakit-stim in an environment of its own, since it replaces the command `stim`.
    """
    import deltakit_stim

    folder.mkdir(parents=True, exist_ok=True)
    text, heralds = _stating_leakage(source_of(case))
    (folder / "circuit.stim").write_text(text)
    theirs = deltakit_stim.Circuit(text)
    events, flips = theirs.compile_detector_sampler(seed=0).sample(shots, separate_observables=True)
    dem = theirs.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    matching = _ReweightedMatching(stim.DetectorErrorModel(str(dem)), heralds)
    contenders: dict[str, Callable[[int], Array]] = {"re-weighted matching": lambda count: matching(events[:count])}

    def decode(decoder: CircuitDecoder, count: int) -> Array:
        return decoder.decode_batch(events[:count])

    for name, path in (("untrained", folder / "circuit.stim"), ("network", folder / "run")):
        if path.exists():
            contenders[name] = functools.partial(decode, CircuitDecoder.load(path))
    _tabulate(contenders, flips)


def _tabulate(contenders: Mapping[str, Callable[[int], Array]], flips: Flags) -> None:
    """Each decodes so many of the first shots, and is compared with the first of them."""
    are_wrong, seconds = {}, {}
    for name, decode in contenders.items():
        decode(min(len(flips), 20))
        start = time.perf_counter()
        are_wrong[name] = (decode(len(flips)) != flips).any(axis=1)
        seconds[name] = time.perf_counter() - start
    first = next(iter(contenders))
    rows = [(f"{len(flips):,} shots", "failures", f"over {first}", "µs a shot", "over its time")]
    for name, wrong in are_wrong.items():
        ratio = wrong.sum() / are_wrong[first].sum()
        error = np.linalg.norm(wrong - ratio * are_wrong[first]) / are_wrong[first].sum()
        times = f"{seconds[name] / len(flips) * 1e6:,.0f}", f"{seconds[name] / seconds[first]:.2f}"
        rows.append((name, f"{wrong.sum():,}", f"{ratio:.3f} ± {error:.3f}", *times))
    click.echo(aligned(rows))


def _stating_leakage(circuit: stim.Circuit) -> tuple[str, set[int]]:
    """The circuit in deltakit-stim's instructions, with a herald for every measurement; and the heralds' detectors."""
    lines, heralds, detectors, records = [], set[int](), 0, 0
    record_of: list[int] = []
    everyone = " ".join(map(str, sorted(circuit.get_final_qubit_coordinates())))
    for item in circuit.flattened():
        targets = [target.value for target in item.targets_copy()]
        listed = " ".join(map(str, targets))
        if item.num_measurements:
            lines += [f"HERALD_LEAKAGE_EVENT(0.02) {listed}", *(f"DETECTOR rec[{k}]" for k in range(-len(targets), 0))]
            heralds |= set(range(detectors, detectors + len(targets)))
            detectors += len(targets)
            records += 2 * len(targets)
            record_of += range(records - len(targets), records)
        if item.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            moved = [stim.target_rec(record_of[target] - records) for target in targets]
            lines.append(str(stim.CircuitInstruction(item.name, moved, item.gate_args_copy())))
            detectors += item.name == "DETECTOR"
            continue
        lines.append(str(item))
        if item.name in ("CX", "CZ"):
            lines.append(f"LEAKAGE(0.001) {listed}")
        if item.name == "MR":
            lines.append(f"RELAX(0.25) {everyone}")
    return "\n".join(lines) + "\n", heralds


class _ReweightedMatching:
    """PyMatching, on a graph for each shot that adds the errors which its heralds make possible."""

    def __init__(self, dem: stim.DetectorErrorModel, heralds: set[int]) -> None:
        self._heralds = sorted(heralds)
        row_of = {herald: row for row, herald in enumerate(self._heralds, start=1)}
        log_biases: dict[tuple[frozenset[int], bool], Array] = defaultdict(lambda: np.zeros(len(heralds) + 1))
        for error in (item for item in dem.flattened() if item.type == "error"):
            groups = error.target_groups()
            parts = [{target.val for target in group if target.is_relative_detector_id()} for group in groups]
            row = max(row_of.get(detector, 0) for part in parts for detector in part)
            for part, group in zip(parts, groups, strict=True):
                if 0 < len(edge := frozenset(part - heralds)) <= 2:
                    flips = any(target.is_logical_observable_id() for target in group)
                    log_biases[edge, flips][row] += np.log(max(1 - 2 * error.args_copy()[0], 1e-6))
        self._log_biases = np.array(list(log_biases.values())).T
        ends = np.array([(end, column) for column, (edge, _) in enumerate(log_biases) for end in edge]).T
        self._checks = csc_array((np.ones(ends.shape[1], np.uint8), ends), (dem.num_detectors, len(log_biases)))
        self._observable = csc_array([[flips for _, flips in log_biases]], dtype=np.uint8)

    def __call__(self, events: Flags) -> Array:
        return np.array([self._decode(shot.copy()) for shot in events])

    def _decode(self, shot: Flags) -> Array:
        rows = np.flatnonzero(np.append(True, shot[self._heralds]))
        priors = (-np.expm1(self._log_biases[rows].sum(axis=0)) / 2).clip(1e-9)
        shot[self._heralds] = False
        matching = pymatching.Matching.from_check_matrix(
            self._checks, np.log(1 / priors - 1), faults_matrix=self._observable
        )
        return np.asarray(matching.decode(shot))


if __name__ == "__main__":
    main()
