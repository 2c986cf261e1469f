import dataclasses

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from processes import TINY

from toric_dist.agent import schedules
from toric_dist.api.config import Request
from toric_dist.api.tasks import task_for
from toric_dist.pipeline.plan import RunPlan
from toric_dist.pipeline.roles import Roles
from toric_dist.pipeline.world import World
from toric_dist.toric.lattice.geometry import lattice_of, to_bits
from toric_dist.toric.objectives.settings import ToricSettings
from toric_dist.training.messages import blank, chunk_layout
from toric_dist.training.network import seeded


def roles(**changes):
    flags = TINY | {"inputs": "syndrome", "precision": "fp32", "chunk_steps": 1} | changes
    settings = Request("fast", flags=flags).settings()
    build = Roles(RunPlan(settings, task_for, None, None, World()))
    learner = build.learner()
    return build.actor(0, learner.snapshots["policy"]), build.io(learner.snapshots), learner


def unpack(packed, count):
    return np.unpackbits(packed, axis=1, count=count)


def test_the_ladder_is_the_thesis_equation_across_all_actors():
    settings = ToricSettings(envs=50, epsilon_base=0.8, epsilon_spread=7, epsilon_anneal=0.5)
    ladder = np.sort(np.concatenate([schedules.epsilon_ladder(settings, actor, 2) for actor in (0, 1)]))[::-1]
    assert ladder == pytest.approx([0.8 ** (1 + 7 * i / 99) for i in range(100)])
    assert [schedules.epsilons(settings, ladder, progress)[0] for progress in (0, 0.25, 0.9)] == pytest.approx(
        [1, 0.9, 0.8]
    )


def test_the_range_of_p_grows_under_both_strategies():
    settings, rng = Request("fast", flags={"envs": 5000}).settings(), np.random.default_rng(0)
    for progress, highest in ((0, 0.1), (0.25, 0.15), (1, 0.2)):
        drawn = schedules.error_rates(settings, progress, rng)
        assert (drawn.min(), drawn.max()) == pytest.approx((0.05, highest), abs=1e-3)
        assert schedules.error_rates(
            dataclasses.replace(settings, p_strategy="linear"), progress, rng
        ) == pytest.approx(highest)


@pytest.mark.parametrize("max_steps", [1, 75])
def test_targets_bootstrap_unless_the_syndrome_is_clear_and_first_priorities_are_their_errors(max_steps):
    """With max_steps=1, every episode that does not end is cut short."""
    actor, io, _ = roles(max_steps=max_steps, discount=0.9, envs=300, epsilon_base=1, batch_size=300, alpha=0)
    chunk = actor.step(0)
    io.insert(chunk)
    batch = io.sample()
    records = chunk["records"][batch["tickets"]]
    before = unpack(records["syndrome"], 18)
    after = before ^ reference.syndromes(to_bits(lattice_of(3).flips(records["action"].astype(int))))
    targets = -0.5 + 0.9 * np.where(after.any(axis=1), actor.collector.player.agent(after).max(axis=1), 0)
    assert 0 < after.any(axis=1).mean() < 1
    assert batch["targets"] == pytest.approx(targets, abs=1e-5)
    errors = np.abs(targets - actor.collector.player.agent(before)[np.arange(300), records["action"]])
    assert chunk["priorities"][batch["tickets"]] == pytest.approx(errors, abs=1e-5)


@pytest.mark.parametrize("double_q", [False, True])
def test_targets_follow_a_new_target_network(double_q):
    actor, io, learner = roles(double_q=double_q, batch_size=100)
    chunk = actor.step(0)
    io.insert(chunk)
    io.sample()
    io.batcher.load_snapshot("target", -learner.snapshots["target"])
    batch = io.sample()
    records = chunk["records"][batch["tickets"]]
    after = unpack(records["syndrome"], 18) ^ reference.syndromes(to_bits(lattice_of(3).flips(batch["actions"])))
    best = (actor.collector.player.agent if double_q else io.batcher.snapshots["target"])(after).argmax(axis=1)
    values = np.where(after.any(axis=1), io.batcher.snapshots["target"](after)[np.arange(100), best], 0)
    assert batch["targets"] == pytest.approx(values - 0.5, abs=1e-5)


@pytest.mark.parametrize("double_q", [False, True])
@pytest.mark.parametrize("network", [{}, {"network": "nn11", "width": 48, "depth": 4}])
def test_a_shortlist_holds_the_actors_best_next_actions_and_the_target_weighs_only_those(network, double_q):
    actor, io, learner = roles(shortlist=3, double_q=double_q, max_steps=1, **network)
    chunk = actor.step(0)
    io.insert(chunk)
    io.batcher.load_snapshot("target", -learner.snapshots["target"])
    batch = io.sample()
    records = chunk["records"][batch["tickets"]]
    after = unpack(records["syndrome"], 18) ^ reference.syndromes(to_bits(lattice_of(3).flips(batch["actions"])))
    goes_on, shortlists = after.any(axis=1), records["shortlist"].astype(int)
    policy, target = (q(after[goes_on]) for q in (actor.collector.player.agent, io.batcher.snapshots["target"]))
    assert np.take_along_axis(policy, shortlists[goes_on], 1) == pytest.approx(-np.sort(-policy)[:, :3], abs=1e-4)
    among = np.take_along_axis(target, shortlists[goes_on], 1)
    assert batch["targets"][goes_on] == pytest.approx((among[:, 0] if double_q else among.max(1)) - 0.5, abs=1e-4)


def test_a_limit_on_values_keeps_finishing_the_best_action_for_an_overestimating_network():
    highest = []
    for limit in (0, 100):
        actor, io, _ = roles(reward="defects", reward_scale=1, discount=0.95, value_limit=limit, envs=100)
        io.batcher.snapshots["target"].network.head.bias.data[:6] += 110
        io.insert(actor.step(0))
        highest.append(io.sample()["targets"].max())
    assert highest[1] <= 100 < highest[0]


def test_a_sample_of_weight_zero_teaches_nothing():
    def learned(weight, target):
        actor, io, learner = roles()
        io.insert(actor.step(0))
        batch = io.sample()
        batch["importance"][0], batch["targets"][0] = weight, target
        learner.update(batch, 0)
        return learner.network.flat_weights()

    assert np.array_equal(learned(0, target=9), learned(0, target=-9))
    assert not np.array_equal(learned(1, target=9), learned(1, target=-9))


def test_the_learners_priorities_reach_the_replay():
    actor, io, learner = roles(alpha=1)
    io.insert(actor.step(0))
    batch = io.sample()
    batch["targets"][batch["tickets"] == batch["tickets"][3]] = 1000
    learner.update(batch, 0)
    io.update_priorities(batch)
    assert (io.sample()["tickets"] == batch["tickets"][3]).mean() > 0.8


@given(st.integers(1, 50), st.integers(1, 80), st.floats(0.05, 40), st.randoms(use_true_random=True))
def test_the_ratio_stays_in_its_band_and_one_side_can_always_go_on(envs, batch_size, ratio, random):
    _, io, learner = roles(envs=envs, batch_size=batch_size, samples_per_insert=ratio)
    for _ in range(200):
        assert io.may_insert or io.may_sample
        if io.may_insert and (not io.may_sample or random.random() < 0.5):
            io.insert(blank(chunk_layout(learner.task.record, envs)))
        else:
            io.sampled += batch_size
        owed = ratio * max(0, io.replay.inserted - TINY["warm_up"]) - io.sampled
        assert -batch_size <= owed <= 2 * ratio * envs + batch_size


def test_hindsight_labels_are_distributions_over_errors_with_the_recorded_syndrome():
    actor, io, _ = roles(objective="hindsight")
    for _ in range(3):
        chunk = actor.step(0)
        io.insert(chunk)
        assert np.array_equal(
            reference.syndromes(unpack(chunk["records"]["error"], 36)), unpack(chunk["records"]["syndrome"], 18)
        )
    batch = io.sample()
    # Each check's parity is the same in all equivalent errors, so a lit check has at least one flipped qubit.
    has_z = batch["labels"][:, 1:].sum(axis=1)
    lit_vertices = batch["planes"][..., 0].reshape(-1, 9) == 1
    assert batch["labels"].sum(axis=1).max() <= 1
    assert has_z[:, lattice_of(3).qubits_of[:9]].sum(axis=2)[lit_vertices].min() >= 1


@pytest.mark.parametrize("network", ["andreasson", "colomer"])
def test_initial_q_raises_every_value_of_an_untrained_network_by_as_much(network):
    def values(initial_q):
        task = task_for(Request(network, flags={"d": 3, "initial_q": initial_q}).settings(), None)
        return task.arena.agent(seeded(task.network))(np.ones((1, 18), np.uint8))[0, :18]

    assert values(90) == pytest.approx(values(0) + 90, abs=1e-3)


def test_an_actor_with_memory_sees_what_the_decoder_sees_and_bootstraps_through_a_step_limit():
    actor, *_ = roles(objective="dense", memory=1, margin=0, epsilon_base=0, envs=1, max_steps=5, p_min=0.1)
    q, start = actor.collector.player.agent, actor.collector.player.envs.syndromes.copy()
    records = np.concatenate([actor.step(0)["records"] for _ in range(6)])
    assert np.array_equal(unpack(records["syndrome"][:1], 18), start)
    syndrome, best = start, []
    for done in range(6):
        if done % 3 == 0:
            memory = q.blank_memory(1)
        if done < 5:
            assert np.array_equal(records["planes"][done], q.planes(syndrome, memory, slice(1))[0])
        best.append(q(syndrome, memory).max())
        flips = q.lattice.flips(records["action"][done : done + 1].astype(int))
        memory.flips[:] ^= flips
        syndrome = syndrome ^ q.lattice.syndromes(flips)
    assert records["target"][:5] == pytest.approx(np.array(best[1:]) - 0.5, abs=1e-4)
    assert not records["planes"][5, ..., 5:].any()  # a new episode has defects alone


def test_both_distances_are_played_and_either_teaches():
    def learned(changed):
        actor, io, learner = roles(objective="dense", second_d=5)
        io.insert(actor.step(0))
        batch = io.sample()
        assert [batch[f"{name}/planes"].shape[1] for name in ("first", "second")] == [3, 5]
        if changed:
            batch[f"{changed}/counts"][:] = 0
        learner.update(batch, 0)
        return learner.network.flat_weights().tobytes()

    assert len({learned(None), learned("first"), learned("second")}) == 3
