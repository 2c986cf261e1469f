"""What each single-qubit error does, in the words of a stim detector error model."""

from toric_dist.support.arrays import Indices
from toric_dist.toric.lattice.geometry import Lattice


def symptoms_of(lattice: Lattice, detectors: Indices) -> list[tuple[list[str], list[str]]]:
    """For each qubit, the targets that X flips and those that Z flips. Check c is the detector `detectors[c]`."""
    symptoms = []
    for qubit, checks in enumerate(detectors[lattice.checks_of]):
        observables = [k for k, cut in enumerate(lattice.cuts) if qubit in cut]
        of_x = [f"D{checks[2]}", f"D{checks[3]}", *(f"L{k}" for k in observables if k >= 2)]
        of_z = [f"D{checks[0]}", f"D{checks[1]}", *(f"L{k}" for k in observables if k < 2)]
        symptoms.append((of_x, of_z))
    return symptoms
