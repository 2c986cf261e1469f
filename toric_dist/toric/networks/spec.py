"""All that is needed to rebuild a network. Imports no torch, so settings can be checked quickly."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from toric_dist.agent.settings import AgentSpec
from toric_dist.storage.model_file import StoredModel, blaming_damage, read_model
from toric_dist.support.errors import InputError
from toric_dist.support.outside import one_of_or_own
from toric_dist.support.schema import Rule, checked, setting
from toric_dist.toric.lattice.geometry import MAX_D, MIN_D
from toric_dist.toric.lattice.noise import Noise

DEFECT_CENTRED = ("andreasson", "colomer")


@dataclass(frozen=True, kw_only=True)
class NetworkSpec(AgentSpec):
    d: int = setting(9, "Distance of the code to train on.", MIN_D, MAX_D)
    noise: str = setting(
        "depolarizing",
        "`depolarizing`, `bit-flip`, `phase-flip` or `biased:SHARE`.",
        parse=lambda name: Noise.named(str(name)).name,
    )
    network: str = setting(
        "residual",
        "`residual` sees the whole lattice at once and fits any d. The papers' `nn11`, `resnet18`, `resnet34`, "
        "`andreasson` and `colomer` are tied to one d, as is your own, `module:function`.",
        parse=one_of_or_own("network", ("residual", "nn11", "resnet18", "resnet34", *DEFECT_CENTRED)),
    )
    inputs: Literal["syndrome", "beliefs", "hint"] = setting(
        "syndrome", "The defects alone; with belief-propagation marginals; or with those and the forest's correction."
    )
    width: int = setting(48, "Channels of the residual network.", 4, 1024)
    depth: int = setting(4, "Blocks of the residual network, two convolutions each.", 1, 64)
    prior: float = setting(0.12, "The error rate that belief propagation assumes.", 0.001, 0.5)
    passes: int = setting(4, "`hindsight` decoding makes at most this many passes.", 1, 1000)
    finish: Literal["forest", "sums"] = setting(
        "sums", "`sums` lets sums over all errors choose the class in the end; `forest` keeps the correction's own."
    )
    precision: Literal["auto", "bf16", "fp32"] = setting("auto", "`auto` is bf16 where the hardware has it.")

    def rules(self) -> Iterable[Rule]:
        yield from super().rules()
        if self.network != "residual":
            yield self.objective == "td", f"network {self.network} needs objective td", {"objective": "td"}
            yield self.inputs == "syndrome", f"network {self.network} needs inputs syndrome", {"inputs": "syndrome"}
        if self.network in DEFECT_CENTRED:
            yield Noise.named(self.noise).x_only, f"network {self.network} can only apply X", {"noise": "bit-flip"}
        if self.memory:
            yield self.is_labelled, "memory needs objective dense or imitation", {"memory": 0}, {"objective": "dense"}
            yield self.inputs == "syndrome", "memory needs inputs syndrome", {"memory": 0}, {"inputs": "syndrome"}

    @property
    def channels(self) -> int:
        """Input planes: two layers each of defects, 3 x 3 marginals, 3 logarithms and the hint's X and Z."""
        return {"syndrome": 2, "beliefs": 26, "hint": 30}[self.inputs]

    @property
    def has_chances(self) -> bool:
        """Whether its advantages follow from the chance that each flip is needed."""
        return bool(self.dense or self.imitation or self.memory)

    @property
    def sees_only_the_syndrome(self) -> bool:
        return self.inputs == "syndrome" and self.objective != "hindsight"

    @property
    def decodes_alone(self) -> bool:
        """With no help from belief propagation or the sums, as the papers' networks do."""
        return self.sees_only_the_syndrome and self.finish == "forest"

    def require_fits(self, d: int) -> None:
        if self.network != "residual" and d != self.d:
            raise InputError(f"this {self.network} model is tied to d={self.d} and cannot be used at d={d}")


def spec_in(path: Path) -> NetworkSpec:
    """Of a model file."""
    return spec_of(read_model(path, "toric"), path)


def spec_of(stored: StoredModel, path: Path) -> NetworkSpec:
    with blaming_damage(path):
        return NetworkSpec(**checked(NetworkSpec, stored.network))
