"""Check matrices beside ldpc's BP-OSD, and what priors that change by shot cost."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import click
import numpy as np
import scipy.sparse
from cases import source_of

from toric_dist import CircuitDecoder, MatrixDecoder
from toric_dist.circuits.css.bicycle import bicycle_matrices
from toric_dist.support.arrays import Array, Floats
from toric_dist.support.columns import aligned

T = TypeVar("T")


@click.group()
def main() -> None:
    """Times are CPU time."""


def _timed(work: Callable[[], T], shots: int) -> tuple[T, float]:
    started = time.process_time()
    return work(), 1e6 * (time.process_time() - started) / shots


def _bch_checks(bits: int, corrected: int) -> Array:
    """Over the field of x^bits + x + 1, which is primitive for 6 and 7 bits."""
    powers = [1]
    for _ in range(2**bits - 2):
        doubled = 2 * powers[-1]
        powers.append(doubled ^ (1 << bits | 3) if doubled >> bits else doubled)
    exponents = np.outer(range(1, 2 * corrected, 2), range(len(powers))) % len(powers)
    return np.vstack([np.array(powers)[exponents] >> bit & 1 for bit in range(bits)]).astype(np.uint8)


def _beside_bp_osd(checks: Array, logicals: Array | None, p: float, priors: Floats | None, shots: int) -> list[str]:
    import ldpc

    rng = np.random.default_rng(1)
    errors = (rng.random((shots, checks.shape[1])) < (p if priors is None else priors)).astype(np.uint8)
    syndromes = errors @ checks.T % 2
    settings = {"max_iter": 100, "bp_method": "ms", "ms_scaling_factor": 0.8, "schedule": "serial"}
    peer = ldpc.BpOsdDecoder(checks, error_rate=p, osd_method="osd_cs", osd_order=10, **settings)

    def by_peer(shot: int) -> Any:
        if priors is not None:
            peer.update_channel_probs(priors[shot])
        return peer.decode(syndromes[shot])

    decoder = MatrixDecoder(checks, p, logicals)
    decoder.decode_batch(syndromes[:8], None if priors is None else priors[:8])
    ours, our_time = _timed(lambda: decoder.decode_batch(syndromes, priors), shots)
    theirs, their_time = _timed(lambda: np.array([by_peer(shot) for shot in range(shots)]), shots)
    judge = np.eye(checks.shape[1], dtype=np.uint8) if logicals is None else logicals
    we_fail, they_fail = (((found ^ errors) @ judge.T % 2).any(axis=1) for found in (ours, theirs))
    weights = np.log(1 / (np.full(errors.shape, p) if priors is None else priors) - 1)
    unlikelier = we_fail & (((ours.astype(int) - errors) * weights).sum(axis=1) > 1e-6)
    ratio = f"{we_fail.sum() / they_fail.sum():.2f} ± {(we_fail != they_fail).sum() ** 0.5 / they_fail.sum():.2f}"
    counts = [f"{count:,}" for count in (shots, we_fail.sum(), unlikelier.sum())]
    return [*counts, ratio, f"{our_time:.0f}", f"{their_time:.0f}"]


@main.command()
@click.option("--shots", default=100_000)
def matrices(shots: int) -> None:
    """Bicycle codes under three noises, and dense classical codes. BP-OSD is told the same priors."""
    rows = [("code", "noise", "shots", "failures", "less likely than the error", "over BP-OSD's", "µs", "its µs")]
    rng = np.random.default_rng(0)
    for qubits in (144, 72):
        checks, logicals = bicycle_matrices(qubits)
        erased = np.where(rng.random((shots, qubits)) < 0.15, 0.5, 0.02)
        uneven = np.minimum(0.04 * rng.lognormal(0, 1, erased.shape), 0.45)
        for noise, p, priors in (("bit flips", 0.04, None), ("erasures", 0.02, erased), ("uneven", 0.06, uneven)):
            cells = _beside_bp_osd(checks, logicals, p, priors, shots)
            rows.append((f"bicycle, {qubits}", noise, *cells))  # type: ignore[arg-type]
    for bits, corrected, p in ((6, 3, 0.02), (6, 5, 0.04), (7, 4, 0.012)):
        cells = _beside_bp_osd(_bch_checks(bits, corrected), None, p, None, shots // 20)
        rows.append((f"BCH, {2**bits - 1}, t={corrected}", f"p={p}", *cells))  # type: ignore[arg-type]
    click.echo(aligned(rows))


@main.command()
@click.argument("cases", nargs=-1, required=True)
@click.option("--share", default=0.01, help="Of the priors, changed in each shot.")
@click.option("--shots", default=100_000)
def cost(cases: tuple[str, ...], share: float, shots: int) -> None:
    """The time with sparse priors, each between half and twice its own, over the time with none. The best of five."""
    for case in cases:
        decoder, rng = CircuitDecoder.load(source_of(case)), np.random.default_rng(0)
        model = decoder.error_model
        stated = np.array([line.args_copy()[0] for line in model if line.type == "error"])
        priors = scipy.sparse.random_array((shots, len(stated)), density=share, format="csr", rng=rng)
        priors.data = stated[priors.indices] * 2 ** rng.uniform(-1, 1, priors.nnz)
        events = model.compile_sampler(seed=0).sample(shots)[0]
        times = [
            [_timed(lambda: decoder.decode_batch(events, told), shots)[1] for told in (None, priors)]  # noqa: B023
            for _ in range(5)
        ]
        plain, changed = np.min(times, axis=0)
        click.echo(
            f"{case}: {plain:.1f} µs, and {changed:.1f} µs with {priors.nnz / shots:.0f} changes; {changed / plain:.2f}"
        )


if __name__ == "__main__":
    main()
