"""`settings`: every setting, as the code states it."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, get_args

import click


@click.command()
def settings() -> None:
    """List the settings of train and optimize-code, with the defaults that hold where a preset is silent.

    \b
    $ toric-dist settings
    """
    click.echo(as_markdown())


def as_markdown() -> str:
    from toric_dist.circuits.agent.settings import CircuitAgentSettings
    from toric_dist.circuits.settings import FOR_LEAKAGE, CircuitSettings
    from toric_dist.code_search.scenario import Flaw, Scenario, Stage
    from toric_dist.toric.objectives.settings import ToricSettings
    from toric_dist.training.settings import RunSettings, TaskSettings

    names = {field.name for field in dataclasses.fields(RunSettings)}
    shared = list(_entries(ToricSettings, names))
    sections = {
        "Every training run, with the defaults of the default run": shared,
        "The toric code with perfect measurements": [each for each in _entries(ToricSettings) if each not in shared],
        "An agent on a circuit, where it differs": [
            each for each in _entries(CircuitAgentSettings) if each not in _entries(ToricSettings)
        ],
        "The circuit decoder": [each for each in _entries(CircuitSettings) if each not in shared],
        "Your own task": [each for each in _entries(TaskSettings) if each not in shared],
        "Other defaults where a circuit leaks": [f"- `{name} = {value}`" for name, value in FOR_LEAKAGE.items()],
        "Code optimization": list(_entries(Scenario)),
        "A stage of code optimization": list(_entries(Stage)),
        "A flaw of a stage": list(_entries(Flaw)),
    }
    return "\n\n".join("\n".join([f"## {title}\n", *entries]) for title, entries in sections.items())


def _entries(schema: Any, names: set[str] | None = None) -> Iterator[str]:
    for field in dataclasses.fields(schema):
        if "meaning" not in field.metadata or (names and field.name not in names):  # the first is a table of settings
            continue
        idle = [_assignment(*own) for name, *own in getattr(schema, "NO_EFFECT", ()) if name == field.name]
        note = f" No effect with {' or '.join(idle)}." if idle else ""
        yield f"- {_assignment(field.name, field.default)} ({_values(field)}). {field.metadata['meaning']}{note}"


def _assignment(name: str, value: object) -> str:
    return f"`{name} = {str(value).lower() or repr('')}`"


def _values(field: dataclasses.Field[Any]) -> str:
    if choices := get_args(field.type):
        return ", ".join(filter(None, choices))
    if field.type in (bool, str):
        return "true or false" if field.type is bool else "text"
    low, high = field.metadata["range"]
    if high == math.inf:
        return f"at least {low:g}"
    return f"{low:g} to {high:,.10g}" if high < 2**39 else f"{low:g} to 2^{math.log2(high):.0f}"
