"""Fit several experiments on one chip, and see whether they name the same bad qubits."""

from pathlib import Path

import click
import numpy as np
import stim
from matplotlib.figure import Figure

import toric_dist
from toric_dist.circuits.device.diagnosis.picture import draw_chip
from toric_dist.evaluation.plots import save

_NAMED = 4
_WIDEST = 0.02


@click.command(help=f"{__doc__} Each of FOLDERS holds circuit_noisy.stim and detection_events.b8.")
@click.argument("folders", nargs=-1, required=True, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--plot", type=click.Path(path_type=Path), default="chips.png")
def main(folders: tuple[Path, ...], plot: Path) -> None:
    figure = Figure((13, 4.2 * -(-len(folders) // 3)), layout="constrained")
    for number, folder in enumerate(folders):
        circuit = stim.Circuit.from_file(folder / "circuit_noisy.stim")
        events = np.fromfile(folder / "detection_events.b8", np.uint8).reshape(-1, (circuit.num_detectors + 7) // 8)
        fit, spots = toric_dist.fit_noise(circuit, events, bit_packed_shots=True), circuit.get_final_qubit_coordinates()
        click.echo(f"{folder.name}{', a poor fit' * fit.is_poor}")
        for rate in fit.rates[:_NAMED]:
            where = " ".join("({:g}, {:g})".format(*spots[qubit]) for qubit in rate.qubits)
            figures = f"{rate.stated:.4f} stated, {rate.fitted:.4f} ± {rate.error:.4f} fitted"
            click.echo(f"  {rate.gate} at {where}: {figures}, {rate.excess:+.1f} error bars")
        axes = figure.add_subplot(-(-len(folders) // 3), 3, number + 1, title=folder.name, aspect=1)
        colours = draw_chip(axes, fit.rates, spots, _WIDEST)
    figure.colorbar(colours, ax=figure.axes, label="fitted less stated probability", shrink=0.6)
    save(figure, plot)


if __name__ == "__main__":
    main()
