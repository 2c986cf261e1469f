"""The circuit decoder where it could go wrong: light errors, and its confidence."""

from pathlib import Path

import click
import numpy as np
import pymatching
import stim
from cases import predictor_of, score, source_of
from matplotlib.figure import Figure
from scipy.sparse import csr_matrix

from toric_dist import CircuitDecoder
from toric_dist.circuits.inputs.events import classes_of
from toric_dist.circuits.model.components import errors_of
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.model.mechanisms import from_errors, summed
from toric_dist.circuits.model.source import error_model_of
from toric_dist.circuits.peers import peer
from toric_dist.circuits.sampling import Sample, sample
from toric_dist.evaluation.plots import require_picture, save
from toric_dist.storage.shots.packing import packed, unpacked
from toric_dist.support.arrays import Flags, Floats
from toric_dist.support.columns import aligned
from toric_dist.support.words import class_of

_BARS = (0, 0.99, 0.9999, 0.999999)
_DISCARDED = (0, 0.001, 0.01, 0.1, 0.3)


@click.group()
def main() -> None:
    """Each command takes the bundled model. A CASE is a file, or CODE,SIZE,ROUNDS,P."""


@main.command("light-errors")
@click.argument("case", default="surface,5,5,0.005")
@click.option("--weight", default=2)
@click.option("--shots", default=100_000)
def light_errors(case: str, weight: int, shots: int) -> None:
    """Random chains of WEIGHT errors, each of which shares a detector with the one before."""
    problem = ErrorModel.of(error_model_of(source_of(case)))
    errors = summed(from_errors(errors_of(problem.components), problem.components.flips.shape[1]))
    fired = csr_matrix((np.ones(len(errors.detectors), bool), (errors.detector_owners, errors.detectors)))
    touching = fired.T.tocsr()
    rng = np.random.default_rng(0)
    chain = [rng.integers(len(errors.probabilities), size=shots)]
    for _ in range(weight - 1):
        chain.append(np.array([rng.choice(touching[rng.choice(fired[error].indices)].indices) for error in chain[-1]]))
    events = np.bitwise_xor.reduce([fired[own].toarray() for own in chain])
    drawn = Sample(packed(events), np.bitwise_xor.reduce(class_of(errors.flips)[np.array(chain)]))
    rival = "correlated" if problem.is_matchable else "bp-osd"
    for name, predict in (("ours", predictor_of(CircuitDecoder.load(problem.dem))), (rival, peer(rival, problem))):
        click.echo(f"{name} fails on {score(predict, drawn).failed.sum():,} of {shots:,} chains of {weight}")


@main.command()
@click.argument("case", default="surface,5,5,0.005")
@click.option("--shots", default=1_000_000)
@click.option(
    "--gap", is_flag=True, help="Beside matching's complementary gap; the one observable must lie on a boundary."
)
@click.option("--plot", type=click.Path(path_type=Path))
def confidence(case: str, shots: int, gap: bool, plot: Path | None) -> None:
    """Failures beside those that are claimed; and failures against the share of shots discarded."""
    if plot:
        require_picture(plot)
    source = source_of(case)
    drawn = sample(source, shots, np.random.default_rng(0))
    flips, sure = CircuitDecoder.load(source).decode_details(drawn.events, bit_packed_shots=True)
    failed = classes_of(packed(flips)) != drawn.classes
    rows = [("confidence above", "shots", "failures", "claimed")]
    for bar, kept in ((bar, sure > bar) for bar in _BARS):
        rows.append((str(bar), f"{kept.sum():,}", f"{failed[kept].sum():,}", f"{(1 - sure[kept]).sum():,.2f}"))
    click.echo(aligned(rows))

    ranked = {"toric-dist": (failed, sure)} | (
        {"matching's gap": _by_gap(error_model_of(source), drawn)} if gap else {}
    )
    left = {name: np.cumsum(wrong[np.argsort(-rank)])[::-1] for name, (wrong, rank) in ranked.items()}
    lines = [(name, *(f"{counts[int(share * shots)]:,}" for share in _DISCARDED)) for name, counts in left.items()]
    click.echo(aligned([("failures after discarding", *(f"{share:.1%}" for share in _DISCARDED)), *lines]))
    if plot:
        figure = Figure((5, 3.5), layout="constrained")
        axes = figure.subplots()
        chosen = np.geomspace(shots / 10_000, shots / 2, 200).astype(int)
        for name, counts in left.items():
            axes.loglog(chosen / shots, counts[chosen] / (shots - chosen), label=name)
        axes.set(xlabel="share of shots discarded", ylabel="failure rate of the rest")
        axes.legend(frameon=False)
        save(figure, plot)


def _by_gap(model: stim.DetectorErrorModel, shots: Sample) -> tuple[Flags, Floats]:
    """Match twice, with the observable as a detector."""
    forced = stim.DetectorErrorModel(
        "\n".join(
            str(line).replace("L0", f"D{model.num_detectors}") for line in model.flattened() if line.type == "error"
        )
    )
    matching = pymatching.Matching.from_detector_error_model(forced)
    events = unpacked(shots.events, model.num_detectors)
    even, odd = (
        matching.decode_batch(np.pad(events, ((0, 0), (0, 1)), constant_values=flip), return_weights=True)[1]
        for flip in (0, 1)
    )
    return (odd < even) != shots.classes, np.abs(even - odd)


if __name__ == "__main__":
    main()
