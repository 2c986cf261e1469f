"""Train on the even shots of recorded experiments, and count failures on the odd ones."""

import tempfile
from pathlib import Path

import click
import numpy as np
import stim
from cases import predictor_of

import toric_dist
from toric_dist.api.choice import choose_model
from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.circuits.device.models import prior_of
from toric_dist.circuits.device.recording import read_recording
from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.source import error_model_of, read_source
from toric_dist.circuits.peers import peer
from toric_dist.circuits.sampling import Sample
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.arrays import Flags
from toric_dist.support.columns import aligned

PREDICTIONS = "obs_flips_predicted_by_"
THEIR_FIT = "pij_from_even_for_odd.dem"


def failures_in(folder: Path, circuit: str, runs: Path, budget: str) -> dict[str, Flags]:
    source = read_source(folder / circuit)
    files = RecordedFiles(str(folder / "detection_events.b8"), str(folder / "obs_flips_actual.01"))
    events, classes, _ = read_recording(files, source, prior_of(source))
    assert classes is not None
    even, odd = (Sample(events, classes).take(slice(first, None, 2)) for first in (0, 1))
    run = runs / folder.name
    if not run.exists():
        with tempfile.TemporaryDirectory() as scratch:
            even.events.tofile(Path(scratch, "events.b8"))
            np.save(
                Path(scratch, "flips.npy"),
                unpacked(even.classes[:, None].copy().view(np.uint8), source.num_observables),
            )
            recorded = {"recorded": Path(scratch, "events.b8"), "recorded_obs": Path(scratch, "flips.npy")}
            toric_dist.train(run, circuit=folder / circuit, time=budget, **recorded)  # type: ignore[arg-type]

    choice = choose_model(run, None)
    predicted = {
        "model": predictor_of(toric_dist.CircuitDecoder.load(run))(odd.events),
        "control": choice.engine(0, "cpu", with_network=False)(odd.events).classes,
    }
    for name, path in (("correlated, our fit", run / "fitted.dem"), ("correlated, their fit", folder / THEIR_FIT)):
        if path.exists():
            predicted[name] = peer("correlated", ErrorModel.of(error_model_of(read_source(path))))(odd.events)
    for path in sorted(folder.glob(f"{PREDICTIONS}*.01")):
        flips = stim.read_shot_data_file(
            path=path, format="01", num_observables=source.num_observables, bit_packed=True
        )
        predicted[f"their {path.stem.removeprefix(PREDICTIONS)}"] = classes_of(flips)[1::2]
    return {name: guesses != odd.classes for name, guesses in predicted.items()}


@click.command()
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--circuit", default="circuit_noisy.stim", help="Which file of each folder training gets.")
@click.option("--time", "budget", default="10m")
@click.option(
    "--runs", type=click.Path(path_type=Path), default="runs/devices", help="A run found here is not trained again."
)
def main(folders: tuple[Path, ...], circuit: str, budget: str, runs: Path) -> None:
    """Each of FOLDERS is laid out as in Google's Sycamore data: detection_events.b8, obs_flips_actual.01, circuits."""
    results = [failures_in(folder, circuit, runs, budget) for folder in folders]
    ours = np.concatenate([result["model"] for result in results])
    rows = [("failures", *(folder.name for folder in folders), "sum", "the model's over these")]
    for name in (name for name in results[0] if all(name in result for result in results)):
        theirs = np.concatenate([result[name] for result in results])
        ratio = f"{ours.sum() / theirs.sum():.4f} ± {(ours != theirs).sum() ** 0.5 / theirs.sum():.4f}"
        rows.append((name, *(f"{result[name].sum():,}" for result in results), f"{theirs.sum():,}", ratio))
    click.echo(aligned(rows))


if __name__ == "__main__":
    main()
