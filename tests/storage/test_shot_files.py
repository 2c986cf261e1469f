import io
from pathlib import Path

import numpy as np
import pytest
import reference
import stim
from hypothesis import given
from hypothesis import strategies as st

from toric_dist import InputError
from toric_dist.storage.shots.formats import FORMATS
from toric_dist.storage.shots.reader import read_shots
from toric_dist.storage.shots.writer import shot_writer
from toric_dist.toric.decoder.syndromes import SyndromeLayout

SYNDROMES = reference.syndromes(reference.random_errors(3, 0.1, 30, seed=1))
SYNDROMES[[0, -1]] = 0  # in hits these are empty lines
SYNDROMES[0, :2] = 1
STIM_FORMATS = ["01", "b8", "hits", "dets"]


def read(data, kind="01"):
    blocks = read_shots(io.BufferedReader(io.BytesIO(data)), kind, SyndromeLayout(3), "shots")
    return np.concatenate([np.zeros((0, 18), np.uint8), *blocks])


def text(separator="", newline="\n", words=("0", "1")):
    return newline.join(separator.join(words[bit] for bit in row) for row in SYNDROMES) + newline


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize("kind", STIM_FORMATS)
def test_files_are_byte_for_byte_what_stim_writes_and_reads(kind):
    many = np.tile(SYNDROMES, (150, 1))  # more than one block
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
        ("01", npy(SYNDROMES), "--in-format npy"),
        ("csv", b"0.5" + b",0" * 17, "found the value '0.5'"),
        ("csv", b"x" + b",0" * 17, "found the value 'x'"),
        ("csv", b"#N/A" + b",0" * 17, "found the value '#n/a'"),
        ("csv", b"#DIV/0!" + b",0" * 17, "found the value '#div/0!'"),
        ("hits", b"0,18\n", "'18' is not the number of a check"),
        ("hits", b"3,3\n", "listed twice"),
        ("dets", b"D0 D1\n", "begins with 'shot'"),
        ("b8", b"\0" * 4, "shot 1 is cut short"),
        ("b8", b"\0\0\x80", "beyond its 18"),
        ("npy", npy(SYNDROMES)[:-5], "cut short"),
        ("npy", npy(SYNDROMES[:, 1:]), "17 bits"),
        ("npy", npy(np.array([{}], object)), "type object"),
    ],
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
