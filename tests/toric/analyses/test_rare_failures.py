import numpy as np
import pytest
import reference

from toric_dist import evaluate
from toric_dist.toric.analyses.rare_failures import Trials, closed_forms
from toric_dist.toric.decoder.baselines import DECODERS
from toric_dist.toric.decoder.case import Case
from toric_dist.toric.lattice.noise import Noise


def case_of(d, noise="depolarizing"):
    return Case(d, 0.05, Noise.named(noise))


@pytest.mark.parametrize(
    ("d", "noise", "paulis"), [(3, "depolarizing", (1, 2, 3)), (5, "depolarizing", (1, 2, 3)), (5, "bit-flip", (1,))]
)
def test_sampling_along_lines_and_the_closed_form_agree_with_enumeration(d, noise, paulis):
    case, errors = case_of(d, noise), reference.all_errors(d, (d + 1) // 2, paulis)
    matching = DECODERS["matching"](case)
    exact = np.mean(matching(reference.syndromes(errors)).classes != reference.observables(errors) @ [1, 2, 4, 8])
    on_lines, elsewhere = Trials(case, matching, 30_000, 0, lambda _: None).lightest()
    assert (on_lines.value, elsewhere.value) == (pytest.approx(exact, rel=0.03), 0)
    assert list(closed_forms(case).values())[-1] == pytest.approx(exact)


def test_the_closed_forms_have_the_corrected_values():
    values = [value for d in (5, 7, 9) for value in closed_forms(case_of(d)).values()]
    assert values == pytest.approx([1.51e-3, 3.02e-3, 1.67e-5, 5.36e-5, 1.28e-7, 6.84e-7], rel=0.005)


def test_summing_over_weights_agrees_with_plain_sampling():
    case = case_of(5)
    [summed] = Trials(case, DECODERS["matching"](case), 4000, 0, lambda _: None).failure_rates([0.05])
    [plain] = evaluate(d=5, p=0.05, shots=100_000, decoders=["matching"], workers=1)
    assert summed.low < 1 - plain.success_rate < summed.high < 1.3 * summed.value
