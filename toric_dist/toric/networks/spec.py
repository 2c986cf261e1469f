"""All that is needed to rebuild a network. Imports no torch, so settings can be checked quickly."""

from dataclasses import dataclass
from typing import Literal

from toric_dist.support.errors import InputError
from toric_dist.support.schema import setting
from toric_dist.toric.lattice.geometry import MAX_D, MIN_D
from toric_dist.toric.lattice.noise import Noise

DEFECT_CENTRED = ("andreasson", "colomer")


@dataclass(frozen=True, kw_only=True)
class NetworkSpec:
    d: int = setting(9, "Distance of the code to train on.", MIN_D, MAX_D)
    noise: str = setting(
        "depolarizing",
        "`depolarizing`, `bit-flip`, `phase-flip` or `biased:SHARE`.",
        parse=lambda name: Noise.named(str(name)).name,
    )
    network: Literal["residual", "nn11", "resnet18", "resnet34", "andreasson", "colomer"] = setting(
        "residual", "`residual` sees the whole lattice at once and fits any d. The papers' networks are tied to one d."
    )
    inputs: Literal["syndrome", "beliefs", "hint"] = setting(
        "hint", "The defects alone; with belief-propagation marginals; or with those and the forest's correction."
    )
    width: int = setting(32, "Channels of the residual network.", 4, 1024)
    depth: int = setting(4, "Blocks of the residual network, two convolutions each.", 1, 64)
    prior: float = setting(0.12, "The error rate that belief propagation assumes.", 0.001, 0.5)
    objective: Literal["td", "hindsight"] = setting(
        "td", "Learn from temporal differences, or fit soft advantages to the error that the episode hid."
    )
    dense: float = setting(
        0.0, "With `td`, the weight of a cross-entropy towards the hidden error's flips; 0 is none.", 0, 1e6
    )
    imitation: float = setting(
        0.0, "With `td`, the weight of a cross-entropy towards a rewarded episode's own later flips; 0 is none.", 0, 1e6
    )
    memory: int = setting(
        0, "With `td`, the network keeps its flips and hidden state for this many times d passes.", 0, 8
    )
    margin: float = setting(0.1, "`td` decoding takes every flip this close to the best Q; 0 is one flip a pass.", 0)
    passes: int = setting(4, "`hindsight` decoding makes at most this many passes.", 1, 1000)
    finish: Literal["forest", "sums"] = setting(
        "forest", "`sums` lets sums over all errors choose the class in the end; `forest` keeps the correction's own."
    )
    precision: Literal["auto", "bf16", "fp32"] = setting("auto", "`auto` is bf16 where the hardware has it.")

    def __post_init__(self) -> None:
        if self.network != "residual" and self.inputs != "syndrome":
            raise InputError(f"network {self.network} reads only defects: set inputs=syndrome, not {self.inputs}")
        if self.network != "residual" and self.objective != "td":
            raise InputError(f"objective hindsight scores every qubit, which network {self.network} does not")
        for name in ("dense", "imitation", "memory"):
            if getattr(self, name) and (self.network != "residual" or self.objective != "td"):
                raise InputError(f"{name} needs network residual and objective td")
        if self.dense and self.imitation:
            raise InputError("dense and imitation are two sources of one label: set one of them to 0")
        if self.memory and self.inputs != "syndrome":
            raise InputError("memory needs inputs syndrome")
        if self.network in DEFECT_CENTRED and not Noise.named(self.noise).x_only:
            raise InputError(f"network {self.network} can only apply X: set noise=bit-flip, not {self.noise}")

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
        return (self.inputs, self.objective) == ("syndrome", "td")

    @property
    def decodes_alone(self) -> bool:
        """With no help from belief propagation or the sums, as the papers' networks do."""
        return self.sees_only_the_syndrome and self.finish == "forest"

    def require_fits(self, d: int) -> None:
        if self.network != "residual" and d != self.d:
            raise InputError(f"this {self.network} model is tied to d={self.d} and cannot be used at d={d}")
