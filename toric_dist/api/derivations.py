"""What follows from a choice of settings. Nothing else changes a setting, and a run prints all that is derived here."""

from collections.abc import Mapping, Set
from dataclasses import asdict
from typing import Any, NamedTuple, TypeAlias

from toric_dist.agent.settings import AgentSettings
from toric_dist.circuits.agent.settings import CircuitAgentSettings
from toric_dist.circuits.settings import FOR_LEAKAGE, CircuitSettings
from toric_dist.storage.model_file import blaming_damage, read_model
from toric_dist.storage.run_folder import find_model
from toric_dist.support.errors import ConflictError
from toric_dist.toric.networks.spec import NetworkSpec, spec_in
from toric_dist.toric.objectives.settings import FIXED_SIZE, ToricSettings
from toric_dist.training.settings import TaskSettings

Settings: TypeAlias = ToricSettings | CircuitSettings | CircuitAgentSettings | TaskSettings
_KINDS = {CircuitSettings: "circuit", CircuitAgentSettings: "agent", TaskSettings: "task"}
_REPLAYED_STEPS = 40  # of each environment. A record keeps the target that the actor gave it, so more would go stale.


class Derived(NamedTuple):
    value: Any
    reason: str


def consequences(
    schema: type[Settings], values: Mapping[str, Any], changed: Set[str], chosen: Set[str], begun: Settings | None
) -> dict[str, Derived]:
    """Of the settings that a layer has `changed`. A size yields to what the user has `chosen` in any layer.

    A run that has `begun` knows the size of its first network, whose file may be gone.
    """
    found: dict[str, Derived] = {}

    def derive(reason: str, **settings: Any) -> None:
        found.update({name: Derived(value, reason) for name, value in settings.items() if name in values})

    def size(reason: str, **settings: Any) -> None:
        derive(reason, **{name: value for name, value in settings.items() if name not in chosen})

    if "updates" in changed and values["updates"]:
        derive("updates sets the budget", time=0.0)
    if "circuit" in changed and values["circuit"]:
        derive("a circuit has its own noise", noise="given")
    if changed & {"reward", "reward_scale", "discount"}:
        derive("the returns are in other units", initial_q=0.0, value_limit=0.0)
    if "objective" in changed and issubclass(schema, AgentSettings):
        objective = values["objective"]
        derive(f"objective {objective} lacks it", **schema.unused_by(objective))
        derive(f"objective {objective} learns from labels", **{objective: 1.0})
    if "network" in changed and values["network"] != "residual":
        derive(f"network {values['network']} has its own size", **FIXED_SIZE)
    if changed & {"envs", "actors"} and values.get("objective") in ("dense", "imitation"):
        records = max(values["replay_size"], _REPLAYED_STEPS * values["envs"] * values["actors"])
        size(f"it holds {_REPLAYED_STEPS} steps of every environment", replay_size=records)
    if "init" in changed and values["init"]:
        first = asdict(begun) if begun else _network_of(values["init"], schema)
        if first.get("network", "residual") == "residual":
            sizes = {name: first[name] for name in ("width", "depth", "memory") if name in first}
            size(f"the run starts from {values['init']}", **sizes)
    return found


def for_leakage(stated: Set[str]) -> dict[str, Derived]:
    return {name: Derived(value, "the run learns leakage") for name, value in FOR_LEAKAGE.items() if name not in stated}


def require_same_network(settings: Settings) -> None:
    """As the one that the run starts from."""
    if not settings.init:
        return
    first = _network_of(settings.init, type(settings))
    names = ["width"] * ("width" in first)
    if isinstance(settings, ToricSettings):
        spec = NetworkSpec(**first)
        names = ["network", "inputs", *(["width", "depth"] if spec.network == "residual" else ["d"])]
        if bool(spec.memory) != bool(settings.memory):
            names.append("memory")
        if spec.has_chances != settings.has_chances or "hindsight" in (spec.objective, settings.objective):
            names += ["objective", "dense", "imitation"]
    if differing := {name: first[name] for name in names if first[name] != getattr(settings, name)}:
        told = ", ".join(f"{name} {value}" for name, value in differing.items())
        raise ConflictError(f"init: {settings.init} is another network, with {told}", differing, {"init": ""})


def _network_of(init: str, schema: type[Settings]) -> dict[str, Any]:
    path = find_model(init)
    if schema is ToricSettings:
        return asdict(spec_in(path))
    network = read_model(path, _KINDS[schema]).network
    with blaming_damage(path):
        return {name: int(network[name]) for name in ("width", "depth", "memory") if name in network}
