import numpy as np
import pytest
import reference
import torch

from toric_dist.toric.decoder.rollout import roll_out
from toric_dist.toric.lattice.symmetry import symmetries
from toric_dist.toric.networks.build import build_network
from toric_dist.toric.networks.inference import QFunction
from toric_dist.toric.networks.spec import NetworkSpec


def q_function(d, width=10):
    spec = NetworkSpec(d=d, inputs="syndrome", dense=1, memory=1, width=width, depth=1, margin=0, precision="fp32")
    return QFunction(build_network(spec), d)


def some_syndromes(d, shots=3):
    return reference.syndromes(reference.random_errors(d, 0.2, shots, seed=2))


@pytest.mark.parametrize(("d", "width"), [(4, 10), (5, 32)])
def test_q_values_turn_and_reflect_with_the_defects_and_the_flips_from_pass_to_pass(d, width):
    q, syndromes = q_function(d, width), some_syndromes(d)
    flips = np.random.default_rng(0).integers(4, size=syndromes.shape, dtype=np.uint8)

    def second_pass(symmetry):
        memory = q.blank_memory(len(syndromes))
        q(symmetry.of_syndromes(syndromes), memory)
        memory.flips[:, symmetry.qubits] = flips
        return q(symmetry.of_syndromes(syndromes), memory)[:, symmetry.of_actions(np.arange(6 * d * d))]

    upright, *others = (second_pass(symmetry) for symmetry in symmetries(d)[:8])
    assert np.ptp(upright[0, np.isfinite(upright[0])]) > 0.2
    for values in others:
        assert values == pytest.approx(upright, abs=5e-3)  # the hidden state is rounded


def test_a_pass_reads_the_flips_and_the_hidden_state_of_its_own_shots_alone():
    q, syndromes = q_function(5), some_syndromes(5, 2)
    first = q(syndromes)
    memory = q.blank_memory(3)
    memory.flips[1, 7] = 1
    assert np.array_equal(q(syndromes, memory, np.array([2, 0])), first)
    assert not memory.hidden[1].any()
    assert not np.array_equal(q(syndromes[:1], memory, np.array([1])), first[:1])
    assert not np.array_equal(q(syndromes, memory, np.array([2, 0])), first)


def test_a_rollout_remembers_its_flips_and_forgets_all_after_d_passes():
    q, syndrome = q_function(5), some_syndromes(5, 1)
    passes = []
    roll_out(q, syndrome, lambda values, flips: passes.append((values, flips)))
    assert len(passes) > 11
    for done, (values, flips) in enumerate(passes):
        if done % 5 == 0:
            memory = q.blank_memory(1)
        assert np.array_equal(q(syndrome, memory), values)
        memory.flips[:] ^= flips
        syndrome = syndrome ^ q.lattice.syndromes(flips)


def test_a_network_first_used_in_inference_mode_can_still_learn():
    q = q_function(3, width=13)
    with torch.inference_mode():
        q(some_syndromes(3))
    q.network.trial_output().backward()
    assert q.network.stem.weight.grad.any()


def test_a_rollout_may_undo_its_flips_until_it_first_forgets_and_then_repeats_none_between_forgettings():
    q = q_function(5)
    q.network.head.weight.data[:] = 0  # the same action is now the best whenever it is legal
    passes = []
    roll_out(q, some_syndromes(5, 1), lambda _, flips: passes.append(flips.tobytes()))
    assert len(set(passes[:5])) < 5
    assert len(set(passes[5:10])) == len(set(passes[10:15])) == 5
