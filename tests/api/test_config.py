import dataclasses
from pathlib import Path

import pytest
from reference import ROOT

from toric_dist import InputError
from toric_dist.api.config import Request
from toric_dist.circuits.settings import CircuitSettings
from toric_dist.support.presets import FOLDER
from toric_dist.toric.objectives.settings import ToricSettings

FILE = Path("mine.toml")


def test_flags_override_the_file_which_overrides_the_preset():
    FILE.write_text("envs = 7\nbatch_size = 8\n")
    settings = Request("thesis", FILE, {"envs": "3", "time": "1.5h"}).settings()
    assert (settings.network, settings.batch_size, settings.envs, settings.time) == ("nn11", 8, 3, 5400)


def test_the_default_is_pure_with_the_sums_and_a_replay_that_grows_with_the_environments():
    assert Request().settings() == Request("pure", flags={"finish": "sums"}).settings()
    assert Request(config=ROOT / "slurm/gpu.toml").settings().sees_only_the_syndrome
    assert [Request(flags={"envs": envs}).settings().replay_size for envs in (1, 5000)] == [4000, 200_000]
    assert Request(flags={"init": "pure"}).settings().memory == 2


def test_fast_is_the_defaults_and_sums_unless_the_user_chooses_the_decoder():
    assert Request("fast").settings() == ToricSettings(finish="sums")
    for flags in ({"inputs": "syndrome"}, {"network": "residual"}, {"objective": "td"}, {"margin": 0.3}):
        request = Request(flags=flags)
        assert (request.settings(), request.remarks(request.settings())) == (ToricSettings(**flags), [])


@pytest.mark.parametrize(
    "flags",
    [
        {"double_q": True},
        {"dense": 0},
        {"p_max": 0.1},
        {"warm_up": 5000},
        {"reward": "defects", "discount": 0.9},
        {"init": str(ROOT / "tests/formats/version-3/dense")},
    ],
)
def test_settings_that_rule_out_the_default_agent_keep_the_preset_fast_and_are_told(flags):
    request = Request(flags=flags)
    assert request.settings() == Request("fast", flags=flags).settings()
    assert "takes the preset fast" in request.remarks(request.settings())[0]


def test_the_thesis_syncs_its_target_more_slowly_at_d9():
    assert [Request("thesis", flags={"d": d}).settings().target_sync for d in (5, 7, 9)] == [50, 50, 1000]


@pytest.mark.parametrize("preset", sorted(path.stem for path in FOLDER.glob("*.toml")))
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
        ({"network": "nn11"}, "inputs=syndrome"),
        ({"network": "andreasson", "inputs": "syndrome"}, "noise=bit-flip"),
        ({"network": "nn11", "inputs": "syndrome", "width": 8}, "fixed width"),
        ({"passes": 2}, "needs objective hindsight"),
        ({"dense": 1, "double_q": True}, "beside a dense term"),
        ({"second_d": 5, "network": "nn11", "inputs": "syndrome"}, "second_d needs network residual"),
        ({"imitation": 1, "dense": 1}, "set one of them to 0"),
        ({"imitation": 1, "double_q": True}, "double_q cannot change beside imitation"),
        ({"n_steps": 2, "reward": "success", "discount": 0.9}, "need reward step or penalty"),
        ({"second_d": 2, "dense": 1}, "at least 3"),
        ({"memory": 1, "inputs": "hint"}, "memory needs inputs syndrome"),
        ({"reward": "success"}, "discount below 1"),
        ({"objective": "hindsight", "double_q": True}, "double_q has no effect"),
    ],
)
def test_bad_settings_are_refused_with_the_reason(flags, message):
    with pytest.raises(InputError, match=message):
        Request(flags=flags).settings()


def test_resuming_keeps_the_runs_settings_and_names_each_conflict():
    FILE.write_bytes(ToricSettings(d=5, envs=7, time=60).to_toml())
    assert Request(flags={"d": "5", "time": "2m"}).resumed(FILE) == ToricSettings(d=5, envs=7, time=120)
    with pytest.raises(InputError, match=r"d is 5, not 7; time is 60\.0, not 30\.0"):
        Request(flags={"d": 7, "time": 30}).resumed(FILE)


@pytest.mark.parametrize(
    ("preset", "formerly"),
    [
        ("fast", {"finish": "forest"}),
        ("pure", {"memory": 0, "width": 32, "margin": 0.15, "max_steps": 8, "replay_size": 30_000}),
        ("thesis", {"value_limit": 0.0, "initial_q": 0.0, "decay": 0.0}),
        ("colomer", {"publish_every": 1}),
        ("colomer", {"envs": 16, "batch_size": 32, "replay_size": 3_000_000, "shortlist": 0, "max_steps": 1000}),
        ("colomer", {"target_sync": 500, "learning_rate": 1e-4, "p_growth": 0.6, "epsilon_anneal": 0.6}),
        *((name, {"passes": 4, "finish": "forest"}) for name in ("depolarizing", "bit-flip")),
    ],
)
def test_a_run_resumes_under_a_preset_that_has_changed_since(preset, formerly):
    own, (name, *_) = Request(preset, flags=formerly).settings(), formerly
    FILE.write_bytes(own.to_toml())
    assert Request(preset).resumed(FILE) == own
    with pytest.raises(InputError, match=name):
        Request(preset, flags={name: 7}).resumed(FILE)


def test_a_run_of_andreassons_own_recipe_resumes_at_a_size_that_has_another_now():
    own = dataclasses.replace(Request("andreasson", flags={"d": 5}).settings(), d=7)
    FILE.write_bytes(own.to_toml())
    assert Request("andreasson", flags={"d": 7}).settings() != own
    assert Request("andreasson", flags={"d": 7}).resumed(FILE) == own


def test_resuming_keeps_the_runs_budget_and_either_of_two_may_grow():
    own = Request("depolarizing", flags={"time": 60, "updates": 10}).settings()
    FILE.write_bytes(own.to_toml())
    assert Request("depolarizing").resumed(FILE) == own
    assert Request(flags={"updates": 20}).resumed(FILE) == dataclasses.replace(own, updates=20)


def test_a_file_of_version_1_keeps_its_finish():
    FILE.write_text("format_version = 1\ninputs = 'hint'\n")
    assert Request(config=FILE).settings().finish == "forest"


@pytest.mark.parametrize("flags", [{"inputs": "hint"}, {"dense": 0}, {"envs": 5000}])
def test_settings_that_fitted_the_pure_preset_without_memory_still_do(flags):
    assert Request("pure", flags=flags).settings().memory == 0


def test_a_file_of_version_3_has_no_memory_under_any_preset():
    assert Request("pure", ROOT / "tests/formats/version-3/dense/config.toml").settings().memory == 0


def test_a_run_takes_the_size_of_the_model_that_it_starts_from_unless_told_otherwise():
    flags = {"init": str(ROOT / "tests/formats/version-3/dense")}
    settings = Request("pure", flags=flags).settings()
    assert (settings.width, settings.depth, settings.memory) == (4, 1, 0)
    assert Request("pure", flags=flags | {"depth": 3}).settings().depth == 3
    FILE.write_bytes(settings.to_toml())
    assert Request("pure", flags=flags).resumed(FILE) == settings  # as a requeued job asks


def test_other_rewards_inherit_neither_a_first_value_nor_a_limit():
    usual, scaled = (Request("fitzek", flags={"d": 3, **flags}).settings() for flags in ({}, {"reward_scale": 0.01}))
    assert (usual.initial_q, usual.value_limit, scaled.initial_q, scaled.value_limit) == (90, 100, 0, 0)


def test_a_hindsight_preset_can_be_switched_to_td():
    assert Request("depolarizing", flags={"objective": "td"}).settings().finish == "forest"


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
        ({"beta": 1, "alpha": 0}, ["beta has no effect with alpha = 0"]),
        ({"alpha": 0}, []),
    ],
)
def test_a_setting_without_effect_draws_a_note_from_a_flag_or_a_file(flags, notes):
    FILE.write_bytes(ToricSettings(**flags).to_toml())
    for request in (Request(flags=flags), Request(config=FILE)):
        assert request.notes(request.settings()) == notes
