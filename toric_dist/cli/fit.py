"""`fit`."""

import json
from pathlib import Path

import click

from toric_dist.circuits.device.files import RecordedFiles
from toric_dist.cli import options
from toric_dist.support.errors import InputError


@click.command()
@click.option("--circuit", type=options.PATH, required=True, metavar="FILE", help="A stim circuit, noisy or ideal.")
@click.option("--recorded", default="", metavar="FILE", help="Its detection events, in the order that they were taken.")
@click.option("--measurements", default="", metavar="FILE", help="Raw measurements, in place of those.")
@click.option("--sweep", default="", metavar="FILE", help="The sweep bits of those measurements.")
@options.ran_without_feedback
@options.unchecked
@click.option("--out", type=options.PATH, metavar="DIR", help="[default: a new folder under runs/]")
@click.option("--resume", is_flag=True, help="Give these shots to the fit that --out holds, as its newest.")
@options.as_json
def fit(
    circuit: Path,
    recorded: str,
    measurements: str,
    sweep: str,
    ran_without_feedback: bool | None,
    unchecked: bool | None,
    out: Path | None,
    resume: bool,
    as_json: bool,
) -> None:
    """Find the rate of each gate, measurement and idle qubit of a device, from its shots.

    It prints the rates that lie furthest off, and writes the whole table, a map of the chip and the fitted circuit.

    \b
    $ stim gen --code repetition_code --task memory --distance 5 --rounds 5 --after_clifford_depolarization 0.01 >a.stim
    $ stim detect --in a.stim --shots 5000 --out events.b8 --out_format b8
    $ toric-dist fit --circuit a.stim --recorded events.b8 --out fit
    """
    files = RecordedFiles(recorded, "", measurements, sweep, "", bool(ran_without_feedback), bool(unchecked))
    if not files.given:
        raise InputError("add --recorded FILE, the detection events, or --measurements FILE")
    if resume and not out:
        raise InputError("--resume needs --out DIR, the folder of the fit")
    from toric_dist.api.noise_fit import fit_files
    from toric_dist.circuits.device.diagnosis.folder import CIRCUIT, PICTURE, REPORT

    found, remarks, folder = fit_files(circuit, files, out, resume=resume)
    click.echo("\n".join(json.dumps(rate._asdict()) for rate in found.rates) if as_json else found)
    if as_json:
        click.echo(remarks, err=True)
    click.echo(f"\nwrote {REPORT}, {PICTURE} and {CIRCUIT} in {folder}", err=True)
