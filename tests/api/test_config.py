import dataclasses
import shlex
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ROOT

from toric_dist import InputError
from toric_dist.api.config import Request
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.cli.options import assignments
from toric_dist.cli.train import train
from toric_dist.support.presets import FOLDER
from toric_dist.toric.objectives.settings import ToricSettings

FILE = Path("mine.toml")


def test_flags_override_the_file_which_overrides_the_preset():
    FILE.write_text("envs = 7\nbatch_size = 8\n")
    settings = Request("thesis", FILE, {"envs": "3", "time": "1.5h"}).settings()
    assert (settings.network, settings.batch_size, settings.envs, settings.time) == ("nn11", 8, 3, 5400)


PRESETS = sorted(path.stem for path in FOLDER.glob("*.toml"))


def differences(preset, **flags):
    usual, (settings, derived) = vars(Request(preset).settings()), Request(preset, flags=flags).resolved()
    changed = {name: value for name, value in vars(settings).items() if value != usual[name]}
    assert changed.keys() - flags.keys() == derived.keys()
    return changed


def test_the_defaults_are_the_default_run_which_is_pure_with_the_sums():
    assert ToricSettings() == Request().settings() == Request("pure", flags={"finish": "sums"}).settings()
    assert Request(config=ROOT / "slurm/gpu.toml").settings().sees_only_the_syndrome


@pytest.mark.parametrize("preset", [None, *PRESETS])
def test_repeating_a_value_changes_nothing(preset):
    for name, value in vars(Request(preset).settings()).items():
        if name not in ("circuit", "rounds", "recorded", "recorded_obs", "measurements", "sweep", "leaked"):
            assert differences(preset, **{name: value}) == {}, name


@pytest.mark.parametrize(
    ("preset", "flags", "follows"),
    [
        ("pure", {"envs": 2500}, {"replay_size": 100_000}),
        (None, {"envs": 1}, {}),
        (None, {"envs": 2500, "replay_size": 5000}, {}),
        (None, {"margin": 0.3}, {}),
        ("fast", {"inputs": "syndrome"}, {}),
        ("thesis", {"updates": 5}, {"time": 0}),
        ("thesis", {"updates": 5, "time": 60}, {}),
        ("thesis", {"reward_scale": 0.01}, {"value_limit": 0}),
        ("pure", {"objective": "imitation"}, {"dense": 0, "imitation": 1}),
        ("depolarizing", {"objective": "td"}, {"passes": 4}),
        ("fast", {"network": "nn11", "inputs": "syndrome"}, {"width": 48}),
        (None, {"init": str(ROOT / "tests/formats/version-3/dense")}, {"width": 4, "depth": 1, "memory": 0}),
        ("circuit", {"init": str(ROOT / "tests/formats/version-3/device")}, {"width": 4}),
    ],
)
def test_a_choice_changes_only_itself_and_what_is_derived_from_it(preset, flags, follows):
    assert differences(preset, **flags) == flags | follows


def test_a_run_prints_what_is_derived(cli):
    err = cli("train", "--d", 3, "--envs", 101, "--serial", "--set", "updates=1", "--set", "probe_shots=0")[2]
    assert [line for line in err.splitlines() if line.startswith("derived")] == [
        "derived: time = 0.0, since updates sets the budget",
        "derived: replay_size = 4040, since it holds 40 steps of every environment",
    ]


def working_request(preset, flags):
    """The one that the refusal offers, as the command line reads it."""
    with pytest.raises(InputError, match="This would work: toric-dist train") as refusal:
        Request(preset, flags=flags).settings()
    options = train.make_context("train", shlex.split(str(refusal.value).partition("toric-dist train")[2])).params
    return Request(options["preset"], flags=assignments(options["pairs"], {}))


@pytest.mark.parametrize(
    ("preset", "flags", "offered", "more"),
    [
        ("colomer", {"warm_up": 1_000_000}, "colomer", {"replay_size": "1000000"}),
        (None, {"inputs": "hint"}, None, {"memory": "0"}),
        (None, {"double_q": True}, "fast", {"objective": "td"}),
        ("fast", {"dense": 1}, "fast", {"objective": "dense"}),
        (None, {"noise": "circuit", "width": 4}, None, {"init": ""}),
    ],
)
def test_a_conflict_is_refused_with_the_command_that_would_work(preset, flags, offered, more):
    request = working_request(preset, flags)
    assert (request.preset, request.flags) == (offered, {name: str(value) for name, value in flags.items()} | more)
    assert vars(request.settings()).items() >= flags.items()


CHOICES = {"network": "colomer", "inputs": "beliefs", "objective": "hindsight", "memory": 1, "dense": 0, "imitation": 2}
CHOICES |= {"passes": 2, "double_q": True, "reward": "success", "discount": 0, "p_min": 0.3, "p_max": 0.02, "width": 8}
CHOICES |= {"warm_up": 10**7, "second_d": 2, "optimizer": "muon", "n_steps": 2, "init": "depolarizing", "time": 0}


@given(st.sampled_from([None, "thesis", "rewards", "bit-flip"]), st.sets(st.sampled_from(sorted(CHOICES)), max_size=3))
@settings(max_examples=150)
def test_any_choices_are_kept_or_else_refused_with_a_command_that_works(preset, names):
    flags = {name: CHOICES[name] for name in sorted(names)}
    try:
        assert vars(Request(preset, flags=flags).settings()).items() >= flags.items()
    except InputError:
        working_request(preset, flags).settings()


def test_the_thesis_syncs_its_target_more_slowly_at_d9():
    assert [Request("thesis", flags={"d": d}).settings().target_sync for d in (5, 7, 9)] == [50, 50, 1000]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_resolved_file_reproduces_its_settings(preset):
    settings = Request(preset, flags={} if preset == "circuit" else {"d": 3}).settings()
    FILE.write_bytes(settings.to_toml())
    assert Request(config=FILE).settings() == settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_as_people_save_it_reads_like_a_clean_one(encoding, newline):
    FILE.write_bytes(newline.join(["# Muñoz", "d = 5.0  ", "", "serial = 'True'", "time = '2m'"]).encode(encoding))
    assert Request(config=FILE).settings() == Request(flags={"d": 5, "serial": True, "time": 120}).settings()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"learning_rat": 1}, "nearest is 'learning_rate'"),
        ({"inputs": "belief"}, "nearest is 'beliefs'"),
        ({"d": 64}, "d must be between 3 and 63"),
        ({"envs": "2.5"}, "envs must be a whole number"),
        ({"envs": True}, "envs must be a whole number"),
        ({"alpha": "nan"}, "alpha must be a finite number"),
        ({"time": "soon"}, "not a duration"),
        ({"time": 0}, "time must be above 0"),
        ({"p_min": 0.3}, "rising order"),
        ({"replay_size": 1000}, "warm_up"),
        ({"network": "nn11"}, "needs inputs syndrome"),
        ({"network": "andreasson", "inputs": "syndrome"}, "noise=bit-flip"),
        ({"network": "nn11", "inputs": "syndrome", "width": 8}, "fixed width"),
        ({"passes": 2}, "needs objective hindsight"),
        ({"objective": "dense", "double_q": True}, "double_q needs objective td"),
        ({"second_d": 5, "network": "nn11", "inputs": "syndrome"}, "second_d needs network residual"),
        ({"objective": "imitation", "dense": 1}, "dense needs objective dense"),
        ({"objective": "imitation", "reward": "success"}, "reward success needs objective td"),
        ({"second_d": 2}, "at least 3"),
        ({"objective": "dense", "memory": 1}, "memory needs inputs syndrome"),
        ({"reward": "success"}, "discount below 1"),
        ({"init": "depolarizing"}, "another network, with objective hindsight"),
    ],
)
def test_bad_settings_are_refused_with_the_reason(flags, message):
    with pytest.raises(InputError, match=message):
        Request("fast", flags=flags).settings()


def test_resuming_keeps_the_runs_settings_and_names_each_conflict():
    FILE.write_bytes(ToricSettings(d=5, envs=7, time=60).to_toml())
    assert Request(flags={"d": "5", "time": "2m"}).resumed(FILE) == ToricSettings(d=5, envs=7, time=120)
    with pytest.raises(InputError, match=r"d is 5, not 7; time is 60\.0, not 30\.0"):
        Request(flags={"d": 7, "time": 30}).resumed(FILE)


def test_a_run_whose_preset_has_changed_since_resumes_without_its_name():
    own = Request("thesis", flags={"decay": 0}).settings()
    FILE.write_bytes(own.to_toml())
    with pytest.raises(
        InputError, match=r"decay is 0\.0, not 0\.7. This would work: toric-dist train --out \. --resume"
    ):
        Request("thesis").resumed(FILE)
    assert Request().resumed(FILE) == own


@pytest.mark.parametrize("preset", PRESETS)
def test_a_requeued_job_resumes_with_the_command_that_began_it(preset):
    request = Request(preset, flags={"envs": 200, "updates": 9})
    FILE.write_bytes(request.settings().to_toml())
    assert request.resumed(FILE) == request.settings()


def test_resuming_keeps_the_runs_budget_and_either_of_two_may_grow():
    own = Request("depolarizing", flags={"time": 60, "updates": 10}).settings()
    FILE.write_bytes(own.to_toml())
    assert Request("depolarizing").resumed(FILE) == own
    assert Request(flags={"updates": 20}).resumed(FILE) == dataclasses.replace(own, updates=20)


def test_a_file_of_version_1_keeps_its_finish():
    FILE.write_text("format_version = 1\ninputs = 'hint'\n")
    assert Request(config=FILE).settings().finish == "forest"


def test_a_file_of_version_3_has_no_memory_under_any_preset():
    assert Request("pure", ROOT / "tests/formats/version-3/dense/config.toml").settings().memory == 0


def test_a_run_takes_the_size_of_the_model_that_it_starts_from():
    flags = {"init": str(ROOT / "tests/formats/version-3/dense")}
    settings = Request("pure", flags=flags).settings()
    assert (settings.width, settings.depth, settings.memory) == (4, 1, 0)
    assert working_request("pure", flags | {"depth": 3}).settings().depth == 1
    FILE.write_bytes(settings.to_toml())
    assert Request("pure", flags=flags).resumed(FILE) == settings  # as a requeued job asks


def test_other_rewards_inherit_neither_a_first_value_nor_a_limit():
    usual, scaled = (Request("fitzek", flags={"d": 3, **flags}).settings() for flags in ({}, {"reward_scale": 0.01}))
    assert (usual.initial_q, usual.value_limit, scaled.initial_q, scaled.value_limit) == (90, 100, 0, 0)


def test_the_settings_command_gives_every_setting_with_its_default_values_and_meaning(cli):
    code, out, _ = cli("settings")
    for schema in (ToricSettings, CircuitSettings):
        assert all(f"- `{field.name} = " in out for field in dataclasses.fields(schema))
    assert (
        "- `beta = 0.4` (0 to 1). Exponent of importance weights; 1 removes all bias. No effect with `alpha = 0`."
        in out
    )
    assert (code, "`failure = erased` (erased, guess)" in out) == (0, True)


@pytest.mark.parametrize(
    ("flags", "notes"),
    [
        ({"epsilon_start": 0.5}, ["epsilon_start has no effect with epsilon_anneal = 0"]),
        ({"epsilon_start": 0.5, "epsilon_anneal": 0.1}, []),
        ({"beta": 1}, ["beta has no effect with alpha = 0"]),
        ({"alpha": 0.5}, []),
    ],
)
def test_a_setting_without_effect_draws_a_note_from_a_flag_or_a_file(flags, notes):
    FILE.write_bytes(ToricSettings(**flags).to_toml())
    for request in (Request(flags=flags), Request(config=FILE)):
        assert request.notes(request.settings()) == notes
