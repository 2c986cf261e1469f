"""The toric code as a stim circuit."""

import stim

from toric_dist.circuits.generated.names import DEFAULT_RATES
from toric_dist.circuits.generated.toric_memory import toric_memory
from toric_dist.toric.lattice.circuit import circuit_text
from toric_dist.toric.lattice.noise import Noise


def stim_circuit(*, d: int, p: float, noise: str = "depolarizing", rounds: int | None = None) -> stim.Circuit:
    """One round of noise and perfect measurements, with detectors in the order of a syndrome's bits.

    With the noise `phenomenological` or `circuit`, a memory of `rounds` rounds of faulty measurements; by default d.

    >>> circuit = stim_circuit(d=3, p=0.1)
    >>> circuit.num_detectors, circuit.num_observables
    (18, 4)
    >>> len(stim_circuit(d=3, p=0.001, noise="circuit").shortest_graphlike_error())
    3
    """
    if noise in DEFAULT_RATES or rounds is not None:
        return toric_memory(d, rounds, p, noise)
    return stim.Circuit(circuit_text(d, p, Noise.named(noise)))
