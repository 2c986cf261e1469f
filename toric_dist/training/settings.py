"""Every setting of a training run. The defaults are the `fast` preset."""

from dataclasses import dataclass
from typing import Literal

from toric_dist.errors import InputError
from toric_dist.lattice.symmetry import ROTATIONS
from toric_dist.networks.spec import NetworkSpec
from toric_dist.schema import duration, setting

TD_ONLY = (
    *("reward", "reward_scale", "discount", "loss", "target_sync", "double_q", "augment", "margin"),
    *("epsilon_base", "epsilon_spread", "epsilon_start", "epsilon_anneal"),
)
HINDSIGHT_ONLY = ("passes", "finish")


@dataclass(frozen=True, kw_only=True)
class Settings(NetworkSpec):
    # The run
    time: float = setting(600.0, "Training time in seconds, summed over resumes; 0 is no limit.", 0, parse=duration)
    updates: int = setting(0, "If above 0, the run ends after this many updates, and schedules follow them.", 0, 2**50)
    seed: int = setting(0, "Seeds the weights, the errors, exploration and sampling.", 0, 2**63 - 1)
    device: Literal["auto", "cpu", "cuda"] = setting("auto", "Where the networks run; `auto` prefers a GPU.")
    serial: bool = setting(False, "Run all three roles in one process, repeatably.")
    init: str = setting("", "A model whose weights start the run.")

    # Environments
    envs: int = setting(100, "Environments in each actor.", 1, 1_000_000)
    actors: int = setting(1, "Actor processes.", 1, 256)
    max_steps: int = setting(75, "Steps after which an episode is cut short.", 1, 1_000_000)
    reward: Literal["step", "defects", "success"] = setting(
        "step", "-1 a step; defects removed and 100 for the last; or 1 for ending in the right class."
    )
    reward_scale: float = setting(0.5, "Multiplies every reward.", 1e-6, 1e6)
    p_min: float = setting(0.05, "The lowest error rate of an episode.", 0.001, 0.75)
    p_start: float = setting(0.1, "The highest error rate at first.", 0.001, 0.75)
    p_max: float = setting(0.2, "The highest error rate in the end.", 0.001, 0.75)
    p_growth: float = setting(0.5, "Share of the run over which the highest rate grows.", 0, 1)
    p_strategy: Literal["random", "linear"] = setting(
        "random", "Draw each episode's rate between the lowest and the highest, or always use the highest."
    )

    # Exploration
    epsilon_base: float = setting(0.3, "ε of the first environment (β of the thesis's Eq. 3.3).", 0, 1)
    epsilon_spread: float = setting(3.0, "The last has ε = base^(1 + spread) (α of Eq. 3.3).", 0, 100)
    epsilon_start: float = setting(1.0, "ε of every environment before annealing.", 0, 1)
    epsilon_anneal: float = setting(0.0, "Share of the run over which ε moves to the ladder.", 0, 1)

    # Replay
    replay_size: int = setting(1_000_000, "Transitions kept.", 1, 2**40)
    alpha: float = setting(0.6, "Exponent of priorities; 0 samples uniformly.", 0, 1)
    beta: float = setting(0.4, "Exponent of importance weights; 1 removes all bias.", 0, 1)
    warm_up: int = setting(2000, "Transitions before the first update.", 1, 2**40)
    chunk_steps: int = setting(2, "Steps of all its environments that an actor sends at once.", 1, 100_000)
    samples_per_insert: float = setting(2.0, "Samples drawn for each transition inserted.", 0.001, 10_000)
    augment: bool = setting(False, "Train on all four rotations of every sample.")

    # Learner
    batch_size: int = setting(64, "Samples in an update, on each rank.", 1, 1_000_000)
    optimizer: Literal["adam", "rmsprop", "muon"] = setting("adam", "`muon` leaves the head and the biases to Adam.")
    learning_rate: float = setting(1e-3, "The peak learning rate.", 0)
    ramp_updates: int = setting(200, "Updates over which the learning rate rises to its peak.", 1, 2**50)
    decay: float = setting(0.5, "Last share of the run, over which the learning rate falls to zero.", 0, 1)
    loss: Literal["huber", "squared"] = setting("huber", "Loss on the temporal difference.")
    discount: float = setting(1.0, "γ.", 0, 1)
    double_q: bool = setting(False, "The latest network picks the next action, and the target network values it.")
    target_sync: int = setting(50, "Updates between copies to the target network.", 1, 2**50)
    publish_every: int = setting(10, "Updates between copies to the actors.", 1, 2**50)

    # Supervision
    checkpoint_every: float = setting(60.0, "Seconds between checkpoints.", 0.01, parse=duration)
    max_restarts: int = setting(3, "Restarts after a role is killed or hangs; 0 stops at once.", 0, 1_000_000)
    hang_timeout: float = setting(30.0, "Seconds without a heartbeat that count as a hang.", 1, parse=duration)
    report_every: float = setting(5.0, "Seconds between lines of metrics.", 0.01, parse=duration)
    probe_shots: int = setting(
        1000,
        "Fixed shots on which progress is measured; 0 for none. The last probe is given up after a minute.",
        0,
        100_000,
    )
    probe_p: float = setting(0.15, "Their error rate.", 0.001, 0.75)

    def __post_init__(self) -> None:
        super().__post_init__()
        usual_size = (self.width, self.depth) == (Settings.width, Settings.depth)
        for holds, reason in (
            (self.time or self.updates, "time must be above 0, unless updates sets the budget"),
            (self.p_min <= self.p_start <= self.p_max, "p_min, p_start and p_max must be in rising order"),
            (self.warm_up <= self.replay_size, f"warm_up ({self.warm_up}) cannot exceed replay_size"),
            (self.chunk_size <= self.replay_size, f"replay_size must hold envs x chunk_steps = {self.chunk_size}"),
            (
                self.reward == "step" or self.discount < 1,
                f"reward {self.reward} needs a discount below 1, or delay is free",
            ),
            (self.reward != "step" or self.discount > 0, "with reward step and discount 0, all actions are equal"),
            (self.network == "residual" or usual_size, f"network {self.network} has a fixed width and depth"),
            (self.optimizer != "muon" or self.network == "residual", "optimizer muon needs network residual"),
            (self.batch_size > 1 or "resnet" not in self.network, "batch norm in a ResNet needs a batch_size above 1"),
        ):
            if not holds:
                raise InputError(reason)
        for name in HINDSIGHT_ONLY if self.objective == "td" else ():
            if getattr(self, name) != getattr(Settings, name):
                raise InputError(f"{name} needs objective hindsight")
        for name in TD_ONLY if self.objective == "hindsight" else ():
            if getattr(self, name) != getattr(Settings, name):
                raise InputError(f"{name} has no effect with objective hindsight, which uses no reward, target or ε")

    @property
    def chunk_size(self) -> int:
        return self.envs * self.chunk_steps

    @property
    def batch_rows(self) -> int:
        return self.batch_size * (ROTATIONS if self.augment else 1)
