import gzip
import io
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import reference
import stim
from hypothesis import given, settings
from hypothesis import strategies as st

from toric_dist import InputError
from toric_dist.storage.matrix_file import read_matrix
from toric_dist.storage.shots.formats import FORMATS
from toric_dist.storage.shots.packing import unpacked
from toric_dist.storage.shots.reader import read_shots
from toric_dist.storage.shots.writer import shot_writer
from toric_dist.toric.decoder.syndromes import SyndromeLayout

SYNDROMES = reference.syndromes(reference.random_errors(3, 0.1, 30, seed=1))
SYNDROMES[[0, -1]] = 0  # in hits these are empty lines
SYNDROMES[0, :2] = 1
STIM_FORMATS = ["01", "b8", "r8", "ptb64", "hits", "dets"]


def read(data, kind="01", d=3):
    blocks = read_shots(io.BufferedReader(io.BytesIO(data)), kind, SyndromeLayout(d), "shots")
    return np.concatenate([np.zeros((0, 2 * d * d), np.uint8), *(unpacked(block, 2 * d * d) for block in blocks)])


def text(separator="", newline="\n", words=("0", "1")):
    return newline.join(separator.join(words[bit] for bit in row) for row in SYNDROMES) + newline


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def archive(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as opened:
        for name, data in members.items():
            opened.writestr(zipfile.ZipInfo(name), data)
    return stream.getvalue()


@pytest.mark.parametrize("kind", STIM_FORMATS)
def test_files_are_byte_for_byte_what_stim_writes_and_reads(kind):
    many = np.tile(SYNDROMES, (160, 1))  # more than one block
    stim.write_shot_data_file(data=many.astype(bool), path="theirs", format=kind, num_detectors=18)
    with shot_writer(Path("ours"), kind, 18, "D") as write:
        write(many[:7]), write(many[7:])
    assert Path("ours").read_bytes() == Path("theirs").read_bytes()
    assert np.array_equal(read(Path("theirs").read_bytes(), kind), many)


def test_numpy_reads_our_csv_and_npy():
    for kind in ("csv", "npy"):
        with shot_writer(Path(f"ours.{kind}"), kind, 18, "D") as write:
            write(SYNDROMES[:7]), write(SYNDROMES[7:])
    assert np.array_equal(np.loadtxt("ours.csv", delimiter=","), SYNDROMES)
    assert np.array_equal(np.load("ours.npy"), SYNDROMES)


@pytest.mark.parametrize(
    "form",
    [
        lambda s: s.astype(bool),
        lambda s: s.astype(">f8"),
        np.asfortranarray,
        lambda s: np.asfortranarray(s.reshape(-1, 2, 3, 3)),
    ],
)
def test_any_npy_that_numpy_saves_is_read(form):
    many = np.tile(SYNDROMES, (150, 1))
    assert np.array_equal(read(npy(form(many)), "npy"), many)


NAMES = ",".join(f"check {k}" for k in range(18))
INDEXED = "".join(f"{shot},{line}\n" for shot, line in enumerate(text(",").split()))
AS_SAVED = {
    "bom": text().encode("utf-8-sig"),
    "utf-16": text(",", "\r\n").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "old mac": text(newline="\r").encode(),
    "no last newline": text().rstrip().encode(),
    "blank lines": f"\n{text()}\n \n,,,\n".encode(),
    "spaces": text(" ", " \n").encode(),
    "tabs": text("\t").encode(),
    "semicolons and decimal commas": text(";", words=("0,0", "1,0")).encode(),
    "floats": text(", ", words=("0.0", "1.000000000000000000e+00")).encode(),
    "words": text(",", words=("False", "TRUE")).encode(),
    "quoted": text(",", words=('"0"', '"1"')).encode(),
    "header": f"{NAMES}\n{text(',')}".encode(),
    "short header": f"syndrome\n{text()}".encode(),
    "excel hint": f"sep=,\n{NAMES}\n{text(',')}".encode(),
    "comment": f"# d = 3\n{text(' ')}".encode(),
    "pandas header": (",".join(map(str, range(18))) + "\n" + text(",")).encode(),
    "pandas index": ("," + ",".join(map(str, range(18))) + "\n" + INDEXED).encode(),
    "tabs with an index": ("\t" + "\t".join(map(str, range(18))) + "\n" + INDEXED.replace(",", "\t")).encode(),
    "labelled index": ("shot," + ",".join(map(str, range(18))) + "\n" + INDEXED).encode(),
    "a column of remarks": (f"{NAMES},remark\n" + text(",", ',"fine, 1 of 2"\n')).encode(),
    "row names as in R": f"{NAMES}\n{INDEXED}".encode(),
    "reversed columns": "\n".join(",".join(line.split(",")[::-1]) for line in [NAMES, *text(",").split()]).encode(),
    "labelled first shot": f"syndromes: {text()}".encode(),
    "labelled shots": "".join(f"shot {k} = {line}\n" for k, line in enumerate(text().split())).encode(),
    "remark": f"d = 3\n{text()}".encode(),
    "printed": np.array2string(SYNDROMES, max_line_width=30).encode(),
    "printed planes": repr(SYNDROMES.reshape(-1, 2, 3, 3).astype(bool)).encode(),
    "printed rows": "\n".join(map(str, SYNDROMES)).encode(),
    "json": str(SYNDROMES.tolist()).encode(),
    "appended observables": text(newline="1010\n").encode(),
    "dets": "".join("shot" + "".join(f" D{k}" for k in row.nonzero()[0]) + "\n" for row in SYNDROMES).encode(),
    "gzip": gzip.compress(text().encode()),
    "npy": npy(SYNDROMES),
    "bit-packed npy": npy(np.packbits(SYNDROMES, axis=1, bitorder="little")),
    "npz": archive({"flips.npy": npy(SYNDROMES[:, :4]), "events.npy": npy(SYNDROMES)}),
    "named index": f"shot,{NAMES}\n{INDEXED}".encode(),
}


@pytest.mark.parametrize("kind", ["01", "csv"])
@pytest.mark.parametrize("name", AS_SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(name, kind):
    assert np.array_equal(read(AS_SAVED[name], kind), SYNDROMES)


def test_the_observables_in_a_dets_file_are_not_read():
    assert np.array_equal(read(b"shot L0 D0 D1\n", "dets"), read(b"0,1\n", "hits"))


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        ("01", b"0" * 18 + b"\n" + b"0" * 17, r"line 2 \(shot 1\): expected 18 bits, found 17"),
        ("01", b"0" * 17 + b"2\n" + b"0" * 18, r"line 1 \(shot 0\): found the value '2'"),
        ("01", b"O" + b"0" * 17 + b"\n" + b"0" * 18, r"line 1 \(shot 0\): found the value 'o'"),
        ("01", b"\n\n1" + b"0" * 17, r"line 3 \(shot 0\): the vertex checks have odd parity"),
        ("01", b"0" * 100_000, "far too long"),
        ("01", b"hello\n", "no shot"),
        ("01", b"the first is " + b"0" * 18 + b"\n" + b"0" * 18, "line 1"),
        ("01", b"[[0 0 0 ... 0 0 0]]", "abbreviated"),
        ("01", str(np.zeros((2, 9), int)).encode(), "expected 18 bits in brackets"),
        ("01", b"[[" + b"0 " * 18 + b"]", "cut short"),
        ("01", bytes(range(128, 140)), "binary formats"),
        ("01", gzip.compress(b"0" * 10_000_000), "far too long"),
        ("01", gzip.compress(text().encode())[:-12], "cut short"),
        ("01", archive({"xl/workbook.xml": b""}), "save the sheet as CSV"),
        ("npz", archive({"a.npy": npy(SYNDROMES), "b.npy": npy(SYNDROMES)}), "a, b could each be"),
        ("csv", ",".join(f"D{k}" for k in range(2, 20)).encode(), "order is unknown"),
        ("csv", ",".join(f"D{k}" for k in range(22)).encode(), "names 22 bits"),
        ("csv", f"{NAMES}\n,{'0,' * 17}".encode(), "a cell is empty"),
        ("r8", b"\x14", "does not end after 18 bits"),
        ("r8", b"\x05", "cut short"),
        ("ptb64", b"\0" * 100, "cut short"),
        ("csv", b"0.5" + b",0" * 17, "found the value '0.5'"),
        ("csv", b"x" + b",0" * 17, "found the value 'x'"),
        ("csv", b"#N/A" + b",0" * 17, "found the value '#n/a'"),
        ("csv", b"#DIV/0!" + b",0" * 17, "found the value '#div/0!'"),
        ("01", b"0\n1\n0\n", "found 1"),  # an observable's flips, which would also pass for hits
        ("hits", b"0,18\n", "'18' is not the number of a check"),
        ("hits", b"3,3\n", "listed twice"),
        ("dets", b"D0 D1\n", "begins with 'shot'"),
        ("b8", b"\0" * 4, "shot 1 is cut short"),
        ("b8", b"\0\0\x80", "beyond its 18"),
        ("npy", npy(SYNDROMES)[:-5], "cut short"),
        ("npy", npy(SYNDROMES[:, 1:]), "17 bits"),
        ("npy", npy(np.array([{}], object)), "type object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_by_shot_and_cause(kind, data, message):
    with pytest.raises(InputError, match=f"^shots: .*{message}"):
        read(data, kind)


@given(
    st.sampled_from(FORMATS),
    st.binary(max_size=60),
    st.sampled_from([b"", b"\x93NUMPY\x01\x00", b"\xff\xfe", b"shot "]),
)
def test_any_bytes_give_syndromes_or_a_message(kind, data, start):
    try:
        syndromes = read(start + data, kind)
    except InputError:
        return
    assert not (syndromes.reshape(-1, 9).sum(axis=1) % 2).any()


@given(
    st.integers(0, 99),
    st.sampled_from(["", " ", ",", ", ", ";", "\t"]),
    st.sampled_from(["", "bits\n", "# note\n", "x: ", "x ", "1 ", "1,", f"{NAMES}\n", "[", "0,1\n", "d = 3\n", "x=\n"]),
    st.sampled_from(["", "", "\n", ",\n", "]", "end\n", "1", "0 1\n"]),
    st.integers(1, 5),
)
@settings(max_examples=400)
def test_whatever_text_is_accepted_has_the_shots_that_were_written(seed, separator, before, after, shots):
    syndromes = reference.syndromes(reference.random_errors(3, 0.2, shots, seed))
    body = "".join(separator.join(map(str, row)) + "\n" for row in syndromes)
    with suppress(InputError):
        assert np.array_equal(read(f"{before}{body}{after}".encode()), syndromes)
        return
    assert before or after


def test_appended_observables_in_b8_are_recognised_and_outputs_may_be_compressed():
    appended = np.packbits(np.hstack([SYNDROMES, SYNDROMES[:, :4]]), axis=1, bitorder="little")
    assert np.array_equal(read(appended.tobytes(), "b8"), SYNDROMES)
    for name, kind in (("ours.01.gz", "01"), ("ours.npz", "npz")):
        with shot_writer(Path(name), kind, 18, "D") as write:
            write(SYNDROMES)
    assert gzip.decompress(Path("ours.01.gz").read_bytes()).decode() == text()
    assert np.array_equal(np.load("ours.npz")["arr_0"], SYNDROMES)


@pytest.mark.parametrize(("kind", "written", "told"), [("dets", 3, 5), ("hits", 3, 5), ("hits", 5, 9), ("b8", 4, 8)])
def test_syndromes_of_another_size_are_refused_and_those_of_the_right_size_are_not(kind, written, told, cli):
    for d, shares in ((told, (1 / 3, 1 / 3, 1 / 3)), (told, (0, 1, 0)), (written, (1 / 3, 1 / 3, 1 / 3))):
        syndromes = reference.syndromes(reference.random_errors(d, 0.1, 200, shares=shares)).astype(bool)
        stim.write_shot_data_file(data=syndromes, path=f"shots.{kind}", format=kind, num_detectors=2 * d * d)
        code, _, err = cli("decode", "--d", told, "--in", f"shots.{kind}")
        assert (code, f"look like syndromes of d={written}" in err) == ((2, True) if d == written else (0, False))


ROWS = text(",").splitlines()
EMPTY = "," * 17


@pytest.mark.parametrize(
    ("lines", "line"),
    [
        ([*ROWS[:5], EMPTY, *ROWS[5:]], 6),
        ([EMPTY, *ROWS], 1),
        ([NAMES, EMPTY, *ROWS], 2),
        ([*text().split()[:2], '""', *text().split()[2:]], 3),
        ([",".join(["NA"] * 18), *ROWS], 1),
        ([",".join(["x"] * 18), *ROWS], 1),
        (["timeout", *text().split()], 1),
        (["busy", "busy", *text().split()], 2),
        (["ERROR: no reply", *text().split()], 1),
        (["shot 0: gone", *text().split()], 1),
        ([NAMES, "busy", *ROWS], 2),
    ],
)
def test_a_line_that_may_be_a_lost_row_is_refused_by_its_number_among_shots_and_in_a_matrix(lines, line):
    Path("table.csv").write_text("\n".join(lines))
    for reader in (lambda path: read(path.read_bytes(), "csv"), read_matrix):
        with pytest.raises(InputError, match=rf"line {line}\b.*lost"):
            reader(Path("table.csv"))


@pytest.mark.parametrize("above", [["Sycamore, run 7"], ["Error syndromes", EMPTY, NAMES], ["", "d = 3", "p = 0.1"]])
def test_titles_and_the_empty_rows_that_shift_nothing_pass(above):
    Path("table.csv").write_text("\n".join([*above, *ROWS, EMPTY, EMPTY]))
    assert np.array_equal(read(Path("table.csv").read_bytes(), "csv"), SYNDROMES)
    assert np.array_equal(read_matrix(Path("table.csv")), SYNDROMES)
