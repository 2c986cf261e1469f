"""What to evaluate: the user's choices, checked."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

from toric_dist.evaluation.toric_points import ToricPoint
from toric_dist.storage.run_folder import bundled_for, find_model
from toric_dist.support.errors import InputError
from toric_dist.support.outside import Trust, trusted
from toric_dist.support.schema import checked_effort, number
from toric_dist.toric.decoder.baselines import DEFAULT_DECODERS, WITH_A_NETWORK, require_available
from toric_dist.toric.decoder.case import Case
from toric_dist.toric.lattice.geometry import checked_distance
from toric_dist.toric.lattice.noise import Noise
from toric_dist.toric.networks.model_file import load_model
from toric_dist.toric.networks.spec import NetworkSpec, spec_in
from toric_dist.training.devices import pick_device


class Sweep(NamedTuple):
    decoders: tuple[str, ...]
    cases: list[Case]

    @classmethod
    def of(
        cls,
        model: str | os.PathLike[str] | None,
        *,
        d: int | Iterable[int] | None,
        p: float | Iterable[float] | None,
        noise: str | None,
        decoders: str | Iterable[str] | None,
        search: int = 0,
        device: str = "cpu",
        trust: Trust = None,
    ) -> "Sweep":
        """What is not stated follows the model: its d, its noise, and a p near that noise's threshold."""
        search = checked_effort(search)
        names = tuple(listed("decoders", decoders or DEFAULT_DECODERS))
        pick_device(device)
        path = None
        spec = NetworkSpec()
        if WITH_A_NETWORK.intersection(names) or model is not None:
            model = bundled_for(noise) if model is None else model
            path = find_model(model)
            spec = load_model(path, trust=trust).network.spec
        if not decoders:
            names += ("bp-search",) if search else _for_the_credit(spec)
        kind = Noise.named(noise or spec.noise)
        distances = listed("d", map(checked_distance, listed("d", spec.d if d is None else d)))
        rates = listed("p", (0.09 if max(kind.x, kind.z) == 1 else 0.15) if p is None else p)
        rates = listed("p", [number("p", rate, 0, 1) for rate in rates])
        require_available(names, max(distances))
        for distance in distances if WITH_A_NETWORK.intersection(names) else ():
            spec.require_fits(distance)
        return cls(
            names,
            [
                Case(distance, rate, kind, path, search, device, trusted(trust))
                for distance in distances
                for rate in rates
            ],
        )

    def points(self) -> list[ToricPoint]:
        stand_in = "bp-search" if self.cases[0].search else "bp-forest"
        control = "control" if "control" in self.decoders else stand_in
        model = self.cases[0].model
        spec = spec_in(model) if model else None
        if control == "bp-forest" and spec and (spec.finish == "sums" or spec.decodes_alone):
            control = "control"  # the forest is not this model's control, so nothing is paired
        return [ToricPoint(case, control) for case in self.cases]


def _for_the_credit(spec: NetworkSpec) -> tuple[str, ...]:
    """The decoders that part the network's credit from that of its finish."""
    return (*["agent"] * (spec.objective != "hindsight"), *["bp-sums", "control"] * (spec.finish == "sums"))


def listed(name: str, values: Any) -> list[Any]:
    """One value or many, without repeats."""
    unique = list(dict.fromkeys(values)) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not unique:
        raise InputError(f"{name} is empty")
    return unique
