"""An agent for any error model, as a decoder's solver. Importing this imports torch."""

from collections.abc import Callable

from toric_dist.circuits.agent.agent import AgentSolver, GraphAgent
from toric_dist.circuits.agent.board import TannerBoard
from toric_dist.circuits.agent.model_file import AgentModel
from toric_dist.circuits.model.components import ComponentModel
from toric_dist.circuits.model.error_model import ErrorModel
from toric_dist.circuits.solvers.solver import Solver
from toric_dist.training.devices import pick_device


def agent_solver(
    model: AgentModel,
    problem: ErrorModel,
    device: str,
    fallback: Callable[[ComponentModel], Solver],
    own: ComponentModel,
) -> Solver:
    agent = GraphAgent.of(model, TannerBoard.of(problem), pick_device(device))
    return AgentSolver(agent, own.flips, own.observables, fallback(own))
