"""Options and argument types that several commands share."""

import hashlib
import re
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

import click

from toric_dist.support.errors import InputError

PATH = click.Path(path_type=Path)
NOISES = (
    "depolarizing, bit-flip, phase-flip or biased:SHARE; with faulty measurements, phenomenological or circuit; "
    "with --hx, uniform, si1000 or a TOML file."
)
_LONGEST_RANGE = 1000


def comma_list(context: click.Context, parameter: click.Parameter, text: str | None) -> list[str] | None:
    """`5,7,9`, in which an item may be a range `START:STOP:STEP` with both ends included."""
    if text is None:
        return None
    items = [value for item in text.replace(",", " ").split() for value in (_range(item) if ":" in item else [item])]
    if not items:
        raise click.BadParameter("it is empty")
    return items


def _range(item: str) -> list[str]:
    try:
        start, stop, step = map(Decimal, item.split(":"))
        if step > 0 and 0 <= (stop - start) / step < _LONGEST_RANGE:
            return [str(start + k * step) for k in range(int((stop - start) / step) + 1)]
    except (ValueError, InvalidOperation):
        pass
    raise click.BadParameter(f"{item!r} is not a rising range START:STOP:STEP of at most {_LONGEST_RANGE} values")


def assignments(pairs: Iterable[str], flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that were given, and then each `--set KEY=VALUE`."""
    values = {name: value for name, value in flags.items() if value is not None}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
        values[name.strip().replace("-", "_")] = value.strip().strip("\"'")
    return values


def shard_of(text: str, seed: int) -> tuple[int, int, int]:
    """K, N and the shard's own seed. K is any number that tells the jobs apart, as the task's in a Slurm array does."""
    found = re.fullmatch(r"(\d{1,9})/([1-9]\d{0,8})", text.strip())
    if not found:
        raise InputError(f"--shard takes K/N, such as 3/8, and not {text!r}")
    number, count = map(int, found.groups())
    return number, count, int.from_bytes(hashlib.sha256(f"{seed} {number}".encode()).digest()[:6])


def model_or_newest(model: str | None, noise: str | None, decoders: list[str] | None = None) -> str | Path | None:
    """Without MODEL: the newest run, else the bundled model; and say which."""
    from toric_dist.storage.model_file import kind_of
    from toric_dist.storage.run_folder import bundled_for, find_model, newest_run

    if model is not None or not {"model", "agent"}.intersection(decoders or ["model"]):
        return model
    run = newest_run()
    if noise is not None and run and kind_of(find_model(run)) != "toric":
        run = None
    click.echo(f"model: {run}, the newest run" if run else f"model: the bundled {bundled_for(noise)}", err=True)
    return run or bundled_for(noise)


def is_for_circuits(model: str | Path | None) -> bool:
    from toric_dist.storage import run_folder

    return run_folder.is_for_circuits(model)


def circuit_model_or_newest(model: str | None, circuit: object) -> str | Path | None:
    """Without MODEL: the bundled model for a given circuit; else the newest run, if it was on a circuit."""
    from toric_dist.storage.run_folder import newest_run

    if model is not None:
        return model
    run = None if circuit else newest_run()
    run = run if is_for_circuits(run) else None
    click.echo(f"model: {run}, the newest run" if run else "model: the bundled one", err=True)
    return run


Decorator = Callable[[Callable[..., Any]], Any]

model = click.argument("model", required=False)
circuit: Decorator = click.option(
    "--circuit", type=PATH, metavar="FILE", help="A stim circuit or detector error model."
)
schedule: Decorator = click.option(
    "--schedule", type=PATH, metavar="FILE", help="Their CNOTs, as design writes them. [default: a colouring]"
)
rounds: Decorator = click.option("--rounds", type=int, help="Rounds of faulty measurements. [default: d; 4 for --hx]")
any_noise: Decorator = click.option("--noise", help=f"{NOISES} [default: the model's]")
distances: Decorator = click.option(
    "--d", callback=comma_list, metavar="D,...", help="Distances. [default: the model's]"
)
noise: Decorator = click.option(
    "--noise", help="depolarizing, bit-flip, phase-flip or biased:SHARE. [default: the model's]"
)
seed: Decorator = click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="Seeds the shots.")
search: Decorator = click.option(
    "--search", default=0, metavar="K", help="Effort spent on finding the likeliest class."
)
device: Decorator = click.option("--device", type=click.Choice(["auto", "cpu", "cuda"]), default="cpu")
plot: Decorator = click.option("--plot", type=PATH, help="Draw the result: a .png, .svg or .pdf file.")
curve: Decorator = click.option("--curve", type=PATH, help="Draw the failures against the doubtful shots discarded.")
threads: Decorator = click.option("--workers", type=int, help="Threads, for our decoder. [default: one for each CPU]")
target: Decorator = click.option(
    "--target",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=1e-12,
    metavar="RATE",
    help="For a family: the failure rate a round whose distance and qubits are projected.",
)
trust: Decorator = click.option(
    "--trust", multiple=True, metavar="MODULE", help="A module of yours, which a model or a run may import."
)
as_json: Decorator = click.option("--json", "as_json", is_flag=True, help="Print one JSON object a line.")


ran_without_feedback = click.option(
    "--ran-without-feedback",
    is_flag=True,
    default=None,
    help="The device did not apply the Paulis that the circuit controls by results.",
)
unchecked = click.option(
    "--unchecked", is_flag=True, default=None, help="Take shots even if they plainly belong to something else."
)


def recorded_shots(command: Callable[..., Any]) -> Any:
    command = ran_without_feedback(unchecked(command))
    for flag, meaning in (
        ("--leaked", "A flag for each of their measurements that looked leaked or lost."),
        ("--sweep", "The sweep bits of those measurements."),
        ("--measurements", "Raw measurements, in place of the two above."),
        ("--recorded-obs", "The observables' flips in those shots."),
        ("--recorded", "Detection events recorded from the circuit on a device."),
    ):
        command = click.option(flag, metavar="FILE", help=meaning)(command)
    return command


def css_checks(*, required: bool) -> Decorator:
    hx, hz = (
        click.option(
            f"--h{basis.lower()}", type=PATH, required=required, metavar="FILE", help=f"A CSS code's {basis} checks."
        )
        for basis in "XZ"
    )
    return lambda command: hx(hz(command))


def basis(default: str) -> Decorator:
    choice = click.Choice(["X", "Z"], case_sensitive=False)
    return click.option("--basis", type=choice, metavar="X|Z", help=f"Of that code's memory. {default}")


def rates(default: str | None = None) -> Decorator:
    fallback = "" if default else " [default: 0.15; 0.09 for bit flips]"
    meaning = f"Error rates, or a range START:STOP:STEP.{fallback}"
    return click.option("--p", callback=comma_list, default=default, metavar="P,...", help=meaning)


def shots(default: int, meaning: str = "Shots at each d and p.") -> Decorator:
    return click.option("--shots", type=click.IntRange(1, 10**12), default=default, help=meaning)


def decoders(default: str | None = None) -> Decorator:
    names = "model, agent, control, matching, correlated, bp-forest, bp-sums, bp-search, belief-matching, bp-osd,"
    names += " optimal."
    fallback = "" if default else " [default: model, matching, correlated, bp-forest, agent, control]"
    if not default:
        fallback += " For a circuit: model, agent, bp-flip, control, untrained, fitted, table, unflagged, matching,"
        fallback += " correlated, belief-matching, tesseract, tesseract-sparse, bp-osd, bp-lsd, relay-bp, chromobius."
    return click.option(
        "--decoders", callback=comma_list, default=default, metavar="NAME,...", help=f"From {names}{fallback}"
    )
