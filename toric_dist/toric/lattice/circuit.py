"""The code-capacity experiment as a stim circuit."""

import numpy as np

from toric_dist.support.arrays import Indices
from toric_dist.support.schema import number
from toric_dist.toric.lattice.geometry import checked_distance, lattice_of
from toric_dist.toric.lattice.noise import Noise


def detector_coordinates(d: int) -> Indices:
    """(n, 2): vertex (r, c) is at x, y = 2c, 2r, and plaquette (r, c) at 2c + 1, 2r + 1."""
    plane, row, column = np.indices((2, d, d)).reshape(3, -1)
    return np.stack([2 * column + plane, 2 * row + plane], axis=1)


def circuit_text(d: int, p: float, noise: Noise) -> str:
    """Measure every check and observable perfectly, apply the noise once, and measure them again.

    Logical X and Z anticommute, so each is measured together with the same Pauli on a noiseless reference qubit.
    """
    lattice = lattice_of(checked_distance(d))
    p = number("p", p, 0, 0.75)
    n = lattice.n
    products = [("XZ"[check >= n // 2], qubits) for check, qubits in enumerate(lattice.qubits_of.tolist())]
    products += [("XZ"[k // 2], [*cut, n + k % 2]) for k, cut in enumerate(lattice.cuts.tolist())]
    measure = "MPP " + " ".join("*".join(f"{pauli}{qubit}" for qubit in qubits) for pauli, qubits in products)
    channel = {"depolarizing": f"DEPOLARIZE1({p})", "bit-flip": f"X_ERROR({p})", "phase-flip": f"Z_ERROR({p})"}.get(
        noise.name, f"PAULI_CHANNEL_1({p * noise.x}, {p * noise.y}, {p * noise.z})"
    )
    names = [f"DETECTOR({x}, {y})" for x, y in detector_coordinates(lattice.d)]
    names += [f"OBSERVABLE_INCLUDE({k})" for k in range(4)]
    changes = [f"{name} rec[{k - len(names)}] rec[{k - 2 * len(names)}]" for k, name in enumerate(names)]
    return "\n".join([measure, "TICK", f"{channel} {' '.join(map(str, range(n)))}", "TICK", measure, *changes, ""])
