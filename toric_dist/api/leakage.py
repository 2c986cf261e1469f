"""What a decoder knows of leakage: a model's network, a circuit's own instructions, or only a shot's flags."""

from typing import Any

import numpy as np
import stim

from toric_dist.circuits.decode.leaky import Calibration, LeakyDecoder
from toric_dist.circuits.decode.pipeline import Pipeline
from toric_dist.circuits.inputs.leakage.priors import LeakagePriors
from toric_dist.circuits.model.leakage import Leakage
from toric_dist.circuits.model.mechanisms import mechanisms_of, summed
from toric_dist.circuits.model.places import Places
from toric_dist.circuits.solvers.weighing.model_file import LeakageModel
from toric_dist.storage.shots.arrays import as_array, as_bits
from toric_dist.storage.shots.layout import ShotLayout, counting_from
from toric_dist.storage.shots.reader import blaming
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError


def leaky_decoder(
    pipeline: Pipeline, dem: stim.DetectorErrorModel, places: Places, rates: Leakage, learned: LeakageModel | None
) -> LeakyDecoder:
    """By inference, unless a network was `learned`."""
    priors = LeakagePriors(places, rates, summed(mechanisms_of(dem)), learned.weights if learned else {})
    if not learned:
        return LeakyDecoder(pipeline, priors)
    without, with_flags = (Calibration(*own) for own in learned.calibrations)
    return LeakyDecoder(pipeline, priors, learned.doubtful, (without, with_flags))


def as_flags(leaked: Any, layout: ShotLayout, shots: int) -> Bits:
    with blaming("leaked"):
        rows = as_array(leaked)
        rows = layout.as_rows(rows[None] if rows.ndim == 1 and shots == 1 else rows)
        if len(rows) != shots:
            raise InputError(f"it has {len(rows):,} shots, and the events have {shots:,}; they must be the same shots")
        return rows.view(np.uint8) if rows.dtype == np.bool_ else as_bits(rows, counting_from(0))
