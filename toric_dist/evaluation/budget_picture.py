"""A budget as a picture."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from toric_dist.circuits.analysis.budget import Item, surely_among_the_first
from toric_dist.circuits.device.diagnosis.picture import draw_qubits, spots_of
from toric_dist.evaluation.rare_events import Budget

_MOST_BARS = 12


def budget_figure(budget: Budget, spots: dict[int, list[float]], title: str) -> Figure:
    """`spots` are the qubits' coordinates. Without them, the qubits stand in rows."""
    figure = Figure((14, 4.8), layout="constrained")
    figure.suptitle(f"{title}: what the failures are owed to", parse_math=False)
    noises, gates, qubits = figure.subplots(1, 3, width_ratios=(1, 1, 1.5))
    _draw_bars(noises, budget.items["noise"], "kinds of noise")
    sure = surely_among_the_first(budget.items["gate"], _MOST_BARS)
    _draw_bars(gates, sure, "gates that surely cost the most" if sure else "no gate is told apart from the rest")
    shares = dict(sorted((int(item.name), item.share) for item in budget.items["qubit"]))
    dots = draw_qubits(qubits, spots_of(list(shares), spots), c=list(shares.values()), cmap="YlOrRd", vmin=0)
    qubits.set_title("qubits", loc="left")
    figure.colorbar(dots, format=PercentFormatter(1), label="share")
    return figure


def _draw_bars(axes: Axes, items: list[Item], title: str) -> None:
    shown = items[:_MOST_BARS]
    axes.barh([item.name for item in shown], [item.share for item in shown], xerr=[item.error for item in shown])
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("share, with one standard error")
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
