import numpy as np
import pandas as pd
import pytest
import reference
import scipy.sparse
import torch
from processes import PLAIN, TINY

import toric_dist
from toric_dist import Decoder, InputError
from toric_dist.api.config import Request
from toric_dist.storage.migrations import TORIC_CONFIG, migrated
from toric_dist.storage.run_folder import find_model
from toric_dist.support.presets import preset_path
from toric_dist.toric.classical.matching import matching_corrections
from toric_dist.toric.lattice.geometry import lattice_of, to_bits

SYNDROMES = reference.syndromes(reference.random_errors(5, 0.15, 40))


@pytest.fixture(scope="module")
def decoder():
    return Decoder.load("depolarizing", d=5)


@pytest.fixture(scope="module")
def untrained(tmp_path_factory):
    return toric_dist.train(tmp_path_factory.mktemp("run"), **TINY | PLAIN, serial=True, updates=1)


@pytest.mark.parametrize(
    "form",
    [
        lambda s: s.astype(bool),
        lambda s: s.astype(">i8"),
        lambda s: s.astype(np.float32),
        lambda s: s.tolist(),
        lambda s: s.reshape(-1, 2, 5, 5),
        np.asfortranarray,
        lambda s: np.repeat(s, 2, axis=1)[:, ::2],
        lambda s: np.broadcast_to(s, s.shape),
    ],
)
def test_every_form_of_input_gives_the_same_corrections(decoder, form):
    given = form(SYNDROMES.copy())
    assert np.array_equal(decoder.decode_batch(given), decoder.decode_batch(SYNDROMES))
    assert np.array_equal(given, form(SYNDROMES))


NAMES = [f"D{k}" for k in range(50)]


@pytest.mark.parametrize(
    "form",
    [
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
        lambda s: pd.DataFrame(s).astype("Int64"),
        lambda s: pd.DataFrame(s).astype("boolean"),
        lambda s: pd.DataFrame(s).astype(str),
        lambda s: pd.DataFrame(s).astype("category"),
        lambda s: pd.DataFrame(s, columns=NAMES)[sorted(NAMES)].reset_index(),
        lambda s: torch.tensor(s, dtype=torch.bfloat16, requires_grad=True),
        lambda s: torch.tensor(s).to_sparse(),
        lambda s: list(torch.tensor(s, dtype=torch.float32, requires_grad=True)),
        lambda s: (s, s[:, :4]),
    ],
)
def test_other_libraries_arrays_give_the_same_corrections(decoder, form):
    assert np.array_equal(decoder.decode_batch(form(SYNDROMES)), decoder.decode_batch(SYNDROMES))


def test_the_callers_torch_modes_change_nothing(decoder):
    expected = decoder.q_values(SYNDROMES[0])
    torch.set_default_dtype(torch.float64)
    try:
        with torch.inference_mode(), torch.autocast("cpu"), torch.device("meta"):
            assert np.array_equal(Decoder.load(d=5).q_values(SYNDROMES[0]), expected)
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_distance_in_place_of_the_model_is_named():
    with pytest.raises(InputError, match="write d=5"):
        Decoder.load(5)


def test_a_fallback_decodes_the_shots_own_syndrome(untrained):
    details = Decoder.load(untrained, d=5).decode_details(SYNDROMES)
    assert details.fallbacks.sum() > 10
    matched = to_bits(matching_corrections(lattice_of(5), SYNDROMES[details.fallbacks]))
    assert np.array_equal(details.corrections[details.fallbacks], matched)


def test_the_default_run_is_no_worse_than_the_sums_however_short_and_is_paired_with_its_control(cli):
    run = toric_dist.train(d=5, updates=1, warm_up=100, serial=True, probe_shots=0)
    model, sums, _ = toric_dist.evaluate(run, shots=1000, decoders=["model", "bp-sums", "control"], workers=1)
    assert (model.successes > sums.successes - 10, model.paired) == (True, 1000)
    assert "minus its control's" in cli("eval", run.path, "--shots", 20)[1]


@pytest.mark.parametrize("nothing", [[], np.zeros((0, 50)), np.zeros((0, 2, 5, 5), bool)])
def test_zero_shots_give_zero_corrections(decoder, nothing):
    assert (decoder.decode_batch(nothing).shape, decoder.predict_observables(nothing).shape) == ((0, 100), (0, 4))


@pytest.mark.parametrize("search", [0, 1])
def test_a_shot_is_decoded_the_same_alone_as_in_a_batch(search):
    decoder = Decoder.load(d=5, search=search)
    together = decoder.decode_batch(SYNDROMES)
    assert np.array_equal([decoder.decode(syndrome) for syndrome in SYNDROMES], together)
    assert np.array_equal(decoder.predict_observables(SYNDROMES), reference.observables(together))


def test_torchs_global_state_is_left_alone():
    def state():
        return (
            torch.get_rng_state().tolist(),
            torch.get_num_threads(),
            torch.is_grad_enabled(),
            torch.get_default_dtype(),
        )

    before = state()
    Decoder.load(d=5, search=1).decode_batch(SYNDROMES)
    assert state() == before


@pytest.mark.parametrize("d", [4, 7])
@pytest.mark.parametrize("search", [0, 9])
@pytest.mark.parametrize("model", ["depolarizing", "bit-flip", "untrained"])
def test_every_correction_clears_its_syndrome(model, search, d, untrained):
    errors = [reference.random_errors(d, 0.75, 8), reference.random_errors(d, 0.5, 4, shares=(0, 0, 1))]
    every_check = np.ones((1, 2, d * d), np.uint8)
    every_check[..., 0] = d % 2 == 0
    syndromes = np.concatenate([*map(reference.syndromes, errors), every_check.reshape(1, -1)])
    details = Decoder.load(untrained if model == "untrained" else model, d, search=search).decode_details(syndromes)
    assert np.array_equal(reference.syndromes(details.corrections), syndromes)
    assert details.fallbacks.any() == (model != "depolarizing")


def altered(shot, bit, value):
    syndromes = np.zeros((4, 50), type(value))
    syndromes[shot, bit] = value
    return syndromes


@pytest.mark.parametrize(
    ("syndromes", "message"),
    [
        (altered(2, 3, 1), "shot 2: the vertex checks have odd parity"),
        (altered(1, 30, 1), "shot 1: the plaquette checks have odd parity"),
        (altered(3, 7, 256), "shot 3: bit 7 has the value 256"),
        (altered(3, 7, -1), "shot 3: bit 7 has the value -1"),
        (altered(0, 1, np.nan), "shot 0: bit 1 has the value nan"),
        (np.zeros((4, 49)), r"shot 0 has 49 bits; at d=5, expected \(shots, 50\)"),
        (np.zeros(50), r"the shape is \(50,\)"),
        ([[0] * 50, [0] * 49], "shot 1 has 49 bits"),
        (["0" * 50], "must be the numbers 0 and 1"),
    ],
)
def test_an_impossible_syndrome_is_refused_by_shot_and_cause(decoder, syndromes, message):
    with pytest.raises(InputError, match=message):
        decoder.decode_batch(syndromes)


def test_the_best_q_value_undoes_a_single_error(decoder):
    for index, error in list(enumerate(reference.all_errors(5, 1, paulis=(1, 3, 2))))[::7]:
        qubit, pauli = divmod(index, 3)
        assert decoder.q_values(reference.syndromes(error[None])[0]).argmax() == 50 * pauli + qubit


@pytest.mark.parametrize("weight", [1, 2])
def test_the_bundled_model_corrects_every_light_error_at_d5(decoder, weight):
    errors = reference.all_errors(5, weight)
    assert reference.succeeded(errors, decoder.decode_batch(reference.syndromes(errors))).all()


@pytest.mark.parametrize(("name", "shares"), [("depolarizing", (1 / 3, 1 / 3, 1 / 3)), ("bit-flip", (1, 0, 0))])
def test_a_bundled_network_finds_the_errors_by_itself(name, shares):
    """The sums mend nearly any marginals, so only the network's own output shows that it was trained."""
    errors = reference.random_errors(7, 0.03, 100, shares=shares)
    decoder = Decoder.load(name, d=7)
    values = np.array([decoder.q_values(syndrome).reshape(3, -1) for syndrome in reference.syndromes(errors)])
    guessed = np.where(values.max(axis=1) > 0, np.array([1, 3, 2])[values.argmax(axis=1)], 0)
    assert reference.succeeded(errors, reference.bits_of(guessed)).mean() > 0.75


def test_the_noise_is_noted_to_have_no_effect_without_search(capsys):
    Decoder.load(d=3, p=0.1, search=1)
    assert not capsys.readouterr().err
    Decoder.load(d=3, p=0.1)
    assert "no effect without search" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["depolarizing", "bit-flip"])
def test_a_bundled_model_is_small_and_was_trained_from_its_preset(name):
    history, settings = Decoder.load(name).history, Request(config=preset_path(name)).settings()
    used = as_settings_now(history["settings"] | vars(Decoder.load(name)._q.spec))
    assert used.items() <= vars(settings).items()
    assert history["settings"].keys() >= {"objective", "learning_rate", "p_max", "time"}
    assert history["totals"]["seconds"] == pytest.approx(settings.time, abs=5)
    assert find_model(name).stat().st_size < 2e6


def as_settings_now(used):
    return migrated(used, 1, TORIC_CONFIG)


def test_margin_and_passes_set_how_many_passes_a_rollout_takes():
    from toric_dist.toric.analyses.episodes import passes_of

    def count(**settings):
        run = toric_dist.train(**TINY | settings, serial=True, updates=1)
        return len(passes_of(Decoder.load(run, d=5)._q, SYNDROMES[0]))

    assert count(margin=0) > count(margin=10)
    assert [count(preset="depolarizing", passes=passes) for passes in (1, 3)] == [1, 3]


@pytest.mark.parametrize("bundled", ["pure", "rewards"])
def test_an_agent_beats_matching_from_the_syndrome_alone_and_follows_its_preset(monkeypatch, bundled):
    for name in ("toric_dist.toric.classical.beliefs._propagate", "toric_dist.toric.classical.forest._grow_and_peel"):
        monkeypatch.setattr(name, None)
    model, matching = toric_dist.evaluate(bundled, d=5, shots=1000, decoders=["model", "matching"], workers=1)
    assert model.successes - model.fallbacks > matching.successes + 60
    used = as_settings_now(Decoder.load(bundled).history["settings"])
    assert used.items() <= vars(Request(f"{bundled}-long", flags={"init": bundled}).settings()).items() | {
        ("init", used["init"])
    }
