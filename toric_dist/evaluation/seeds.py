"""Runs that differ only in their seeds are one experiment, and are drawn as a band."""

import os
from collections.abc import Mapping
from typing import Any

from toric_dist.api.config import FREE_ON_RESUME


def experiments(runs: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Each run's settings -> the name of its experiment. A run whose settings are unknown stands alone."""
    alike: dict[str, list[str]] = {}
    for run, settings in runs.items():
        kept = sorted((name, value) for name, value in settings.items() if name not in ("seed", *FREE_ON_RESUME))
        alike.setdefault(str(kept) if kept else run, []).append(run)
    stems = [os.path.commonprefix(own).rstrip("-_/") for own in alike.values()]  # noqa: RUF071 (letter by letter)
    names: dict[str, str] = {}
    for own, stem in zip(alike.values(), stems, strict=True):
        is_telling = stem and sum(run.startswith(stem) for run in runs) == len(own)
        names |= dict.fromkeys(own, own[0] if len(own) == 1 else f"{stem if is_telling else own[0]} ({len(own)} seeds)")
    return names
