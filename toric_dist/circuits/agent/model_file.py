"""An agent for any error model, in a model file. Imports no torch."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import stim

from toric_dist.circuits.agent.settings import GraphSpec
from toric_dist.circuits.model.carried import as_arrays, taken_from
from toric_dist.storage.model_file import StoredModel, blaming_damage, read_model, write_model
from toric_dist.support.arrays import Array
from toric_dist.support.schema import checked


class AgentModel(NamedTuple):
    spec: GraphSpec
    weights: dict[str, Array]
    """None at all for plain belief propagation."""
    history: dict[str, Any]
    error_model: stim.DetectorErrorModel
    circuit: stim.Circuit | None
    """Both are what it was trained on."""


def save_agent(path: Path, model: AgentModel) -> None:
    spec = {field.name: getattr(model.spec, field.name) for field in dataclasses.fields(GraphSpec)}
    arrays = model.weights | as_arrays(error_model=model.error_model, circuit=model.circuit)
    write_model(path, StoredModel("agent", spec, model.history, arrays))


def load_agent(path: Path) -> AgentModel:
    stored = read_model(path, "agent")
    with blaming_damage(path):
        error_model, circuit = (taken_from(stored.arrays, name) for name in ("error_model", "circuit"))
        if error_model is None or not stored.arrays:
            raise ValueError("it lacks its weights or its error model")
        return AgentModel(
            GraphSpec(**checked(GraphSpec, stored.network)), stored.arrays, stored.history, error_model, circuit
        )
