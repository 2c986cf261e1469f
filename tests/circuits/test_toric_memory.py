import pytest
import stim

import toric_dist
from toric_dist.circuits.generated.assortment import assorted_model


@pytest.mark.parametrize("noise", ["phenomenological", "circuit"])
@pytest.mark.parametrize(("d", "rounds"), [(3, 1), (4, 2), (5, 5)])
def test_stim_finds_the_full_distance_and_both_bases_are_detectors(noise, d, rounds, cli):
    circuit = stim.Circuit(cli("circuit", "--d", d, "--rounds", rounds, "--noise", noise, "--p", 0.001)[1])
    assert circuit == toric_dist.stim_circuit(d=d, rounds=rounds, noise=noise, p=0.001)
    assert len(circuit.shortest_graphlike_error(ignore_ungraphlike_errors=False)) == d
    assert (circuit.num_detectors, circuit.num_observables) == (2 * d * d * rounds, 2)
    vertices = [place for place in circuit.get_detector_coordinates().values() if place[0] % 2 == 0]
    assert len(vertices) == d * d * (rounds - 1)


def test_phenomenological_noise_is_one_error_for_each_qubit_and_each_measurement():
    circuit = toric_dist.stim_circuit(d=3, rounds=1, noise="phenomenological", p=0.03)
    probabilities = sorted(line.args_copy()[0] for line in circuit.detector_error_model() if line.type == "error")
    assert probabilities == pytest.approx([0.02] * 18 + [0.03] * 27, rel=1e-3)


def test_an_assorted_circuit_depends_on_its_number_alone():
    assert assorted_model(2) == assorted_model(2) != assorted_model(3)
