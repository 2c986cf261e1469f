"""Check matrices, beside enumeration, PyMatching and ldpc."""

import gzip
import itertools
import pickle
from pathlib import Path

import ldpc
import ldpc.alist
import numpy as np
import pandas
import pymatching
import pytest
import scipy.io
import scipy.sparse
from circuit_cases import memory, symptoms
from hypothesis import given, settings
from hypothesis import strategies as st

from toric_dist import InputError, MatrixDecoder
from toric_dist.circuits.css.bicycle import bicycle_matrices
from toric_dist.storage.matrix_file import read_matrix, read_priors
from toric_dist.toric.lattice.geometry import lattice_of

CHECKS, LOGICALS = bicycle_matrices(72)
HAMMING = np.array([[1, 0, 1, 0, 1, 0, 1], [0, 1, 1, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1, 1]])


def drawn(checks, priors, shots, seed=0):
    errors = (np.random.default_rng(seed).random((shots, checks.shape[1])) < priors).astype(int)
    return errors, errors @ checks.T % 2


def wrong(corrections, errors, logicals):
    return ((corrections ^ errors) @ logicals.T % 2).any(axis=1)


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 3]), st.booleans())
def test_small_codes_get_the_optimum_and_its_probability_under_any_priors(seed, observables, by_shot):
    rng = np.random.default_rng(seed)
    checks, logicals = (rng.random((rows, 9)) < 0.4 for rows in (5, observables))
    priors = rng.choice([0.01, 0.05, 0.3, 0.8], (12, 9)) * rng.uniform(0.8, 1, (12, 9))
    priors[:] = priors if by_shot else priors[0]
    checks[0] |= ~checks.any(axis=0)
    syndromes = drawn(checks, priors, 12, seed)[1]
    decoder = MatrixDecoder(checks, 0.1 if by_shot else priors[0], logicals if observables else None)
    found = decoder.decode_details(syndromes, priors if by_shot else None)
    every = np.array(list(itertools.product((0, 1), repeat=9)))
    judge = logicals if observables else np.eye(9, dtype=int)
    for syndrome, own, correction, confidence in zip(syndromes, priors, *found, strict=True):
        weights = np.where(every, own, 1 - own).prod(axis=1) * (every @ checks.T % 2 == syndrome).all(axis=1)
        classes = np.bincount(every @ judge.T % 2 @ (1 << np.arange(len(judge))), weights) / weights.sum()
        ours = classes[judge.astype(int) @ correction % 2 @ (1 << np.arange(len(judge)))]
        assert np.array_equal(checks.astype(int) @ correction % 2, syndrome)
        if observables or len(np.unique(checks, axis=1).T) == 9:
            assert (ours, confidence) == pytest.approx((classes.max(), classes.max()), abs=1e-3)


@pytest.mark.parametrize("logicals", [LOGICALS, None], ids=["classes", "likeliest"])
def test_with_erasures_it_does_no_worse_than_bp_osd_told_the_same(logicals):
    shots = 3000 if logicals is None else 30_000  # most failures are ties, and fewer shots would only toss coins
    erased = np.random.default_rng(1).random((shots, 72)) < 0.15
    priors = np.where(erased, 0.5, 0.02)
    errors, syndromes = drawn(CHECKS, priors, shots)
    peer, theirs = ldpc.BpOsdDecoder(CHECKS, error_rate=0.02, max_iter=30, osd_method="osd_cs", osd_order=4), []
    for syndrome, own in zip(syndromes, priors, strict=True):
        peer.update_channel_probs(own)
        theirs.append(peer.decode(syndrome))
    decoder = MatrixDecoder(scipy.sparse.coo_matrix(CHECKS), 0.02, logicals)
    ours = decoder.decode_batch(syndromes, scipy.sparse.csc_array(0.5 * erased))
    assert np.array_equal(ours @ CHECKS.T % 2, syndromes)
    assert np.array_equal(ours[:300], decoder.decode_batch(syndromes[:300], priors[:300]))
    assert np.array_equal(ours[7], pickle.loads(pickle.dumps(decoder)).decode(syndromes[7], priors[7]))
    if logicals is None:
        assert ((ours & ~erased).sum(axis=1) > (theirs & ~erased).sum(axis=1)).sum() <= 3
    else:
        # Both are nearly optimal on so small a code. So a wrong correction is hardly ever less likely than the error.
        is_wrong = wrong(ours, errors, LOGICALS)
        assert 50 < is_wrong.sum() <= wrong(np.array(theirs), errors, LOGICALS).sum()
        assert ((ours & ~erased).sum(axis=1) > (errors & ~erased).sum(axis=1))[is_wrong].sum() <= shots / 1000


def test_on_a_dense_classical_code_hardly_any_correction_is_heavier_than_the_error():
    checks = np.random.default_rng(0).integers(2, size=(30, 60))
    errors, syndromes = drawn(checks, 0.05, 1000)
    corrections, confidence = MatrixDecoder(checks, 0.05).decode_details(syndromes)
    assert np.array_equal(corrections @ checks.T % 2, syndromes)
    assert (corrections.sum(axis=1) > errors.sum(axis=1)).sum() <= 2
    assert (corrections != errors).any(axis=1).sum() == pytest.approx((1 - confidence).sum(), rel=0.6)


def test_on_a_graph_the_correction_is_as_light_as_pymatchings_under_each_shots_weights():
    rng = np.random.default_rng(0)
    checks = np.zeros((40, 120), np.uint8)
    checks[np.array([rng.choice(40, 2, replace=False) for _ in range(120)]).T, np.arange(120)] = 1
    checks = np.unique(checks, axis=1)
    priors = rng.uniform(0.001, 0.3, (40, checks.shape[1]))
    syndromes = drawn(checks, priors, 40)[1]
    decoder = MatrixDecoder(checks, 0.1)
    assert "matching, because no error flips more than two" in repr(decoder)
    for syndrome, own, correction in zip(syndromes, priors, decoder.decode_batch(syndromes, priors), strict=True):
        weights = np.log(1 / own - 1)
        assert weights @ correction == pytest.approx(
            weights @ pymatching.Matching(checks, weights).decode(syndrome), abs=0.02
        )


def test_a_circuits_matrix_is_explained_in_both_bases_without_observables():
    priors, flips = symptoms(memory(d=5, rounds=3, p=0.004).detector_error_model())
    checks, logicals = flips.T[:-1].astype(int), flips.T[-1:]
    errors, syndromes = drawn(checks, priors, 500)
    corrections = MatrixDecoder(checks, priors).decode_batch(syndromes)
    assert np.array_equal(corrections @ checks.T % 2, syndromes)
    assert wrong(corrections, errors, logicals).sum() <= 5
    assert corrections.sum() <= errors.sum()


@pytest.mark.parametrize("checks", [HAMMING, CHECKS])
def test_an_error_of_prior_zero_is_never_used_and_one_of_prior_one_always(checks):
    priors = np.random.default_rng(0).choice([0, 0.5, 1], (200, checks.shape[1]), p=[0.6, 0.3, 0.1])
    syndromes = drawn(checks, priors, 200)[1]
    corrections = MatrixDecoder(checks, 0.0).decode_batch(syndromes, priors)
    assert np.array_equal(corrections @ checks.T % 2, syndromes)
    assert np.array_equal(corrections[priors != 0.5], priors[priors != 0.5])


def with_value(value):
    priors = np.full((3, 7), 0.1)
    priors[2, 4] = value
    return priors


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.decode_batch(np.eye(3), with_value(np.nan)), "shot 2: the prior of error 4 is nan"),
        (lambda d: d.decode_batch(np.eye(3), with_value(1.5)), "shot 2: the prior of error 4 is 1.5"),
        (lambda d: d.decode_batch(np.eye(3), scipy.sparse.csr_array(with_value(-1))), "shot 2: the prior of error 4"),
        (lambda d: d.decode_batch(np.eye(3), np.ones((2, 7))), r"shot 2: .*expected \(3, 7\)"),
        (lambda d: d.decode_batch(np.eye(3), np.ones((3, 6))), r"shot 0: .*shape \(3, 6\)"),
        (lambda d: d.decode_batch(np.eye(3), np.ones((3, 7), bool)), "an erasure is 0.5"),
        (lambda d: d.decode_batch(np.eye(3), np.eye(3, 7) / 2), "shot 2: no error explains it"),
        (lambda d: d.decode([1, 0]), r"expected \(3,\)"),
        (lambda d: MatrixDecoder(CHECKS, 0.1).decode_batch(np.eye(2, 36) * [[0], [1]]), "shot 1: no error explains it"),
        (lambda d: MatrixDecoder(2 * HAMMING, 0.1), "value 2 in row 0, column 0"),
        (lambda d: MatrixDecoder(HAMMING, [0.1, 0.2]), "one for each of 7 errors"),
        (lambda d: MatrixDecoder(HAMMING, 3), "no probability"),
        (lambda d: MatrixDecoder(HAMMING, 0.1, np.ones((7, 1))), "transposed"),
        (lambda d: MatrixDecoder(np.ones((0, 4)), 0.1), "a row for each check"),
        (lambda d: MatrixDecoder("checks.npz", 0.1), "must be a matrix"),
    ],
)
def test_bad_input_is_refused_with_the_cause(call, message):
    with pytest.raises(InputError, match=message):
        call(MatrixDecoder(HAMMING, 0.1))


def alist_of(matrix, *, padded):
    lists = [[list(np.flatnonzero(line) + 1) for line in own] for own in (matrix.T, matrix)]
    widths = [max(map(len, own)) for own in lists]
    lines = [matrix.shape[::-1], widths, *([len(line) for line in own] for own in lists)]
    lines += [
        line + [0] * (width - len(line)) * padded for own, width in zip(lists, widths, strict=True) for line in own
    ]
    return "\n".join(" ".join(map(str, line)) for line in lines)


def test_the_command_reads_every_format_of_matrix(cli):
    scipy.sparse.save_npz("h.npz", scipy.sparse.csr_array(HAMMING))
    scipy.io.mmwrite("h.mtx", scipy.sparse.coo_array(HAMMING))
    Path("h.mtx.gz").write_bytes(gzip.compress(Path("h.mtx").read_bytes()))
    Path("h.alist").write_text(alist_of(HAMMING, padded=True))
    Path("alist.txt").write_text(alist_of(HAMMING, padded=False))
    np.savetxt("h.csv", HAMMING, delimiter=",")
    rows = [f"{k};{';'.join(map(str, row))}" for k, row in enumerate(HAMMING)]
    Path("sheet.csv").write_bytes("\r\n".join(["Hamming code", ";0;1;2;3;4;5;6", *rows]).encode("utf-16"))
    np.savetxt("in.01", HAMMING.T, "%d", "")
    for name in ("h.npz", "h.mtx", "h.mtx.gz", "h.alist", "alist.txt", "h.csv", "sheet.csv"):
        code, out, err = cli("decode", "--checks", name, "--p", 0.01, "--in", "in.01")
        assert (code, out.split()) == (0, [f"{64 >> k:07b}" for k in range(7)]), name
        assert "decoded 7 shots by exact sums, because" in err
    Path("h.alist").write_text(alist_of(HAMMING, padded=True)[:-9])
    assert "cut short" in cli("decode", "--checks", "h.alist", "--p", 0.01, "--in", "in.01")[2]


def test_a_bad_cell_does_not_make_a_header_of_the_first_row():
    for header in ("check,0,1,2,3", "bit,1,2,3", "a,b,c,d"):
        Path("h.csv").write_text(f"{header}\n1,0,1,1\n0,1,1,0\n")
        assert read_matrix(Path("h.csv")).shape == (2, 4)
    for cell in ("n/a", "#REF!", "1x"):
        Path("h.csv").write_text(f"{cell},0,1,1\n0,1,1,0\n1,1,0,0\n")
        with pytest.raises(InputError, match="no check matrix"):
            read_matrix(Path("h.csv"))


def test_the_command_takes_observables_and_priors(cli):
    erased = np.random.default_rng(1).random((700, 72)) < 0.15
    priors = np.where(erased, 0.5, 0.02)
    syndromes = drawn(CHECKS, priors, 700)[1]
    for name, array in (("h", CHECKS), ("l", LOGICALS), ("in", syndromes), ("dense", priors), ("short", priors[:600])):
        np.save(name, array)
    np.savetxt("dense.csv", priors, delimiter=",", header=",".join(f"q{k}" for k in range(72)), comments="")
    scipy.sparse.save_npz("sparse.npz", scipy.sparse.csr_array(0.5 * erased))
    expected = MatrixDecoder(CHECKS, 0.02, LOGICALS).decode_details(syndromes, priors)
    command = "decode --checks h.npy --observables l.npy --in in.npy --confidence sure.txt --workers 2 --out out.npy"
    for name in ("dense.npy", "dense.csv", "sparse.npz"):
        assert cli(*command.split(), "--p", 0.02, "--priors", name)[0] == 0
        assert np.array_equal(np.load("out.npy"), expected.corrections)
        assert np.loadtxt("sure.txt") == pytest.approx(expected.confidence, abs=1e-4)
    Path("out.npy").unlink()
    for more, message in (
        ("--priors short.npy", "shot 600 has no priors"),
        ("--priors sparse.npz", "add --p"),
        ("--priors dense.npy --p 0.1 --d 3", "leave out"),
        ("", "add --p"),
    ):
        code, _, err = cli(*command.split(), *more.split())
        assert (code, message in err, Path("out.npy").exists()) == (2, True, False), err


def test_observables_is_still_a_flag_for_the_toric_code(cli):
    Path("in.01").write_text("0" * 18)
    assert cli("decode", "--d", 3, "--in", "in.01", "--observables", "depolarizing")[:2] == (0, "0000\n")


@pytest.mark.parametrize("columns", [2, 3, 5])
def test_the_index_that_pandas_writes_is_no_column(columns):
    checks = (np.eye(columns - 1, columns) + np.eye(columns - 1, columns, 1)).astype(int)
    for names in (None, [f"q{k}" for k in range(columns)]):
        pandas.DataFrame(checks, columns=names).to_csv("h.csv")
        assert np.array_equal(read_matrix(Path("h.csv")), checks)
        pandas.DataFrame(checks / 8, columns=names).to_csv("priors.csv")
        assert np.array_equal(read_priors(Path("priors.csv")), checks / 8)


def test_an_alist_is_read_the_way_that_fits_the_syndromes_and_refused_if_both_do(cli):
    ring = (np.eye(5) + np.roll(np.eye(5), 1, axis=1)).astype(int)
    for checks, option in ((HAMMING, ()), (ring, ("--alist-first", "rows"))):
        ldpc.alist.save_alist("h.alist", checks)
        np.savetxt("in.01", checks.T, "%d", "")
        command = ("decode", "--checks", "h.alist", "--p", 0.01, "--in", "in.01")
        corrections = [list(map(int, line)) for line in cli(*command, *option)[1].split()]
        assert np.array_equal(corrections, np.eye(checks.shape[1]))
    code, _, err = cli(*command)
    assert (code, "--alist-first rows" in err) == (2, True)


def test_a_complex_matrix_is_refused_in_a_file_and_in_memory(cli):
    checks = HAMMING + 1j * HAMMING[::-1]
    scipy.io.mmwrite("h.mtx", scipy.sparse.coo_array(checks))
    Path("in.01").write_text("100")
    assert "not CSS" in cli("decode", "--checks", "h.mtx", "--p", 0.01, "--in", "in.01")[2]
    with pytest.raises(InputError, match="not CSS"):
        MatrixDecoder(checks, 0.01)


def test_on_a_degenerate_code_the_confidence_counts_every_short_stabilizer():
    lattice, rng = lattice_of(7), np.random.default_rng(0)
    checks = np.zeros((49, 98), np.uint8)
    checks[np.arange(49)[:, None], lattice.qubits_of[:49]] = 1
    errors = (rng.random((6000, 98)) < 0.04).astype(np.uint8)
    corrections, confidence = MatrixDecoder(checks, 0.04).decode_details(errors @ checks.T % 2)
    is_sure = confidence > 0.9
    assert (corrections != errors).any(axis=1)[is_sure].sum() == pytest.approx((1 - confidence[is_sure]).sum(), rel=0.4)
    # A lone error has two squares beside it, each of which takes two errors more.
    assert confidence[errors.sum(axis=1) == 1].max() < 1 - 2 * (0.04 / 0.96) ** 2


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 7), st.floats(0.01, 0.99)), min_size=1, max_size=5), st.booleans())
def test_errors_that_flip_only_observables_may_cancel(silent, by_shot):
    masks, priors = np.array([0, *(mask for mask, _ in silent)]), np.array([0.1, *(prior for _, prior in silent)])
    patterns = np.array(list(itertools.product((0, 1), repeat=len(masks))))
    chances = np.where(patterns, priors, 1 - priors).prod(axis=1)
    by_class = np.bincount(np.bitwise_xor.reduce(patterns * masks, axis=1), chances)
    checks, observables = np.eye(1, len(masks)), masks >> np.arange(3)[:, None] & 1
    decoder = MatrixDecoder(checks, 0.2 if by_shot else priors, observables if masks.any() else np.eye(1, len(masks)))
    found = decoder.decode_details([[0]], priors[None] if by_shot else None)
    assert found.confidence[0] == pytest.approx(by_class.max(), abs=1e-5)
