import numpy as np
import pytest
import reference
from processes import TINY

import toric_dist
from toric_dist import Decoder


def test_search_knows_how_sure_it_is():
    errors = reference.random_errors(5, 0.15, 4000)
    details = Decoder.load(d=5, search=8, p=0.15).decode_details(reference.syndromes(errors))
    right = reference.succeeded(errors, details.corrections)
    for quarter in np.split(np.argsort(details.confidence), 4):
        assert right[quarter].mean() == pytest.approx(details.confidence[quarter].mean(), abs=0.05)


def test_sums_beat_the_forest_and_search_beats_sums():
    forest, sums, search = (
        result.successes
        for effort, names in ((0, ["bp-forest", "model"]), (4, ["model"]))
        for result in toric_dist.evaluate(d=7, p=0.16, shots=6000, decoders=names, search=effort, workers=1)
    )
    assert forest < sums < search


@pytest.mark.parametrize(("search", "tolerance"), [(16, 0.07), (1000, 0.03)])
def test_the_confidence_is_that_of_enumeration(search, tolerance):
    # Bethe's estimate is at its worst on the smallest lattice, and only sampling removes its bias.
    errors = reference.random_errors(3, 0.15, 6, seed=5)
    details = Decoder.load(d=3, search=search, p=0.15).decode_details(reference.syndromes(errors))
    exact = np.array([reference.class_chances_at_d3(error, [0.85, 0.05, 0.05, 0.05]) for error in errors])
    assert exact[np.arange(6), details.observables @ [1, 2, 4, 8]] == pytest.approx(exact.max(axis=1), abs=0.02)
    assert details.confidence == pytest.approx(exact.max(axis=1), abs=tolerance)


@pytest.mark.parametrize("noise", ["depolarizing", "bit-flip", "biased:0.99"])
@pytest.mark.parametrize("p", [0, 1e-9, 0.75, 1])
@pytest.mark.filterwarnings("error")
def test_a_syndrome_that_the_noise_rules_out_is_still_cleared(noise, p):
    syndromes = reference.syndromes(reference.random_errors(6, 0.3, 9))
    details = Decoder.load(d=6, search=17, p=p, noise=noise).decode_details(syndromes)
    assert np.array_equal(reference.syndromes(details.corrections), syndromes)
    assert (np.isnan(details.confidence) if p > 0.5 else (details.confidence >= 0) & (details.confidence <= 1)).all()


@pytest.mark.parametrize("passes", [1, 3])
def test_sums_make_a_fair_decoder_of_an_untrained_network_after_any_number_of_passes(passes):
    errors = reference.random_errors(5, 0.05, 500)

    def success(finish):
        run = toric_dist.train(**TINY, serial=True, updates=1, preset="depolarizing", passes=passes, finish=finish)
        return reference.succeeded(errors, Decoder.load(run, d=5).decode_batch(reference.syndromes(errors))).mean()

    assert success("forest") < 0.9 < success("sums")


@pytest.mark.parametrize("d", [5, 9])
@pytest.mark.parametrize(("p", "told"), [(0.15, 0.15), (0.18, 0.18), (0.22, 0.22), (0.3, None), (0.6, None)])
def test_a_confidence_is_true_or_nan(d, p, told):
    errors = reference.random_errors(d, p, 600)
    details = Decoder.load(d=d, search=1, p=told).decode_details(reference.syndromes(errors))
    if p > 0.2:
        assert np.isnan(details.confidence).all()
    else:
        assert details.confidence.mean() == pytest.approx(
            reference.succeeded(errors, details.corrections).mean(), abs=0.07
        )
