"""A design's report, as numbers, as text and as a picture."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from toric_dist.circuits.analysis.estimate import UNKNOWN, WIDEST, Estimate
from toric_dist.circuits.css.code import BASES, CssCode
from toric_dist.circuits.css.schedule import Schedule, depth_of
from toric_dist.scheduling.folder import REPORTS, VERSION
from toric_dist.scheduling.pricing import Hook
from toric_dist.support import atomic
from toric_dist.support.columns import aligned

_LISTED = 8  # hooks


def measured(
    schedule: Schedule, rates: Sequence[Estimate | None], bounds: Sequence[tuple[int, int] | None]
) -> dict[str, Any]:
    """Each has an entry for each basis, which is None if the time did not reach it."""
    x, z = (own or UNKNOWN for own in rates)
    both = x.plus(z)
    if (x.doubt or z.doubt) and not (x.method == z.method == "sampling" and both.factor <= WIDEST):
        both = Estimate(both.rate, x.low + z.low, min(1, x.high + z.high), doubt=x.doubt or z.doubt)
    distance = [min(column) for column in zip(*bounds, strict=True)] if all(bounds) else None
    return {"layers": depth_of(schedule), **_rate(both), "X": _rate(x), "Z": _rate(z), "distance": distance}


def _rate(estimate: Estimate) -> dict[str, Any]:
    return {"failure_rate": None if estimate.doubt else estimate.rate, "interval": [estimate.low, estimate.high]}


def report_of(
    stated: Mapping[str, Any], before: dict[str, Any], after: dict[str, Any], hooks: list[Hook]
) -> dict[str, Any]:
    listed = [hook._asdict() for hook in hooks[:_LISTED]]
    return {"format_version": VERSION, **stated, "before": before, "after": after, "hooks": listed}


def as_text(report: Mapping[str, Any]) -> str:
    rows = [("schedule", "layers", "failure rate", "95% interval", "X", "Z", "distance")]
    for name, own in (report["baseline"], report["before"]), ("designed", report["after"]):
        total, x, z = (
            "unknown" if each["failure_rate"] is None else f"{each['failure_rate']:.3g}"
            for each in (own, own["X"], own["Z"])
        )
        distance = " to ".join(map(str, dict.fromkeys(own["distance"] or ["unknown"])))
        rows.append((name, str(own["layers"]), total, "{:.3g} to {:.3g}".format(*own["interval"]), x, z, distance))
    lines = [
        f"A code of {report['qubits']:,} qubits, of which it protects {report['logical_qubits']:,}. "
        f"A rate is that of a shot of {report['rounds']} rounds, with the X and Z memories summed.\n",
        aligned(rows),
    ]
    if report["is_unchanged"]:
        lines.append(
            f"\nNo schedule was shown to be better than the {report['baseline']}, which is therefore the result."
        )
    if any("unknown" in row for row in rows):
        lines.append("\nThe time did not reach what is unknown. Run analyze low-p or analyze distance on the circuits.")
    if report["hooks"]:
        hooks = [
            (f"{own['basis']} check {own['check']}", " ".join(map(str, own["qubits"])), f"{own['share']:.1%}")
            for own in report["hooks"]
        ]
        lines += ["\nThe hooks that matter most:\n", aligned([("check", "qubits", "share of the price"), *hooks])]
    return "\n".join(lines)


def write_report(folder: Path, report: Mapping[str, Any], code: CssCode, schedule: Schedule) -> None:
    numbers, text, picture = (folder / name for name in REPORTS)
    with atomic.together():
        atomic.write_bytes(numbers, json.dumps(report, indent=1).encode())
        atomic.write_bytes(text, f"{as_text(report)}\n".encode())
        with atomic.replacing(picture) as stream:
            _figure(code, schedule).savefig(stream, format="png", dpi=130)


def _figure(code: CssCode, schedule: Schedule) -> Figure:
    """The two check matrices, with each entry coloured by its layer."""
    from matplotlib import colormaps

    depth, side = depth_of(schedule), min(12.0, 4 + max(code.qubits, code.checks) / 8)
    figure = Figure((side + 1, side), layout="constrained")
    axes = figure.subplots()
    size = 50 * side / max(code.qubits, code.checks)
    colours = colormaps["turbo"].resampled(depth)
    dots = axes.scatter(
        code.gate_qubits,
        code.gate_checks,
        size**2,
        schedule,
        marker="s",
        cmap=colours,
        vmin=-0.5,
        vmax=depth - 0.5,
        linewidths=0,
    )
    figure.colorbar(dots, label="layer", ticks=range(0, depth, 1 + depth // 20), shrink=0.6)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.axhline(code.x_checks - 0.5, color="grey", linewidth=0.8)
    ticks = np.concatenate([code.checks_of(basis)[:: 1 + code.checks // 40] for basis in BASES]).astype(int)
    axes.set_yticks(ticks, ["{}{}".format(*code.named(check)) for check in ticks], fontsize=8)
    axes.set(
        xlabel="qubit", ylabel="check", xlim=(-1, code.qubits), ylim=(code.checks, -1), title=f"{depth} layers of CNOTs"
    )
    return figure
