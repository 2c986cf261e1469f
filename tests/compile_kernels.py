"""Fills the kernel cache before the tests start, so that their workers do not each compile the same kernels."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

import toric_dist
from toric_dist.circuits.generated.colour_memory import colour_memory


def decode(circuit):
    toric_dist.CircuitDecoder.load(circuit).decode_to_errors(circuit.compile_detector_sampler().sample(500))


def ensemble():
    decode(colour_memory(5, 3, 0.003))


def matching_and_training():
    decode(toric_dist.stim_circuit(d=5, p=0.005, noise="circuit"))
    with tempfile.TemporaryDirectory() as folder:
        toric_dist.train(folder, d=3, updates=2, serial=True, precision="fp32", probe_shots=10)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        for job in [pool.submit(ensemble), pool.submit(matching_and_training)]:
            job.result()
