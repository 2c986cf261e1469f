"""stim's binary formats. Each reader yields blocks (shots, bits)."""

import io
from collections.abc import Iterator

import numpy as np

from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.storage.shots.packing import Packed, packed, unpacked
from toric_dist.support.arrays import Bits
from toric_dist.support.errors import InputError

_BLOCK_BITS = 1 << 20
_SAMPLE_BYTES = 1 << 20
_LONGEST_RUN = 255
_CONVINCING = 16  # ones that would be expected in what turns out to be padding
_SUGGESTIVE = 2
PTB64_GROUP = 64


def block_shots(width: int) -> int:
    return max(1, min(4096, _BLOCK_BITS // width), min(16, 256 * _BLOCK_BITS // width))


def read_b8(stream: io.BufferedIOBase, layout: ShotLayout, appended: bool) -> Iterator[Packed]:
    data = stream.read(_SAMPLE_BYTES)
    width = layout.width
    if appended or (layout.observables and _has_observables(data, layout)):
        width += layout.observables
    size = (width + 7) // 8
    step = size * block_shots(width)
    first = 0
    while data := data + stream.read(max(0, step - len(data))):
        block, data = data[:step], data[step:]
        if len(block) % size:
            raise InputError(
                f"shot {first + len(block) // size} is cut short: {layout.because}, a shot is {size} bytes"
                f"{layout.advice}"
            )
        yield checked_padding(np.frombuffer(block, np.uint8).reshape(-1, size), width, layout, first)
        first += len(block) // size


def checked_padding(rows: Bits, width: int, layout: ShotLayout, first: int) -> Packed:
    if width % 8 and (beyond := rows[:, -1] >> width % 8 > 0).any():
        raise InputError(
            f"shot {first + beyond.argmax()} has bits set beyond its {width}; {layout.because}, it has no more. "
            f"Is it packed big-endian? stim's order is np.packbits(..., bitorder='little'){layout.advice}"
        )
    return Packed(rows, width)


def _has_observables(sample: bytes, layout: ShotLayout) -> bool:
    """Whether the start of a b8 file makes sense only with observables appended, or far more sense."""
    longer = layout.width + layout.observables
    if (with_them := _as_shots(sample, longer, layout)) is None:
        return False
    if (without := _as_shots(sample, layout.width, layout)) is None:
        return True
    if (longer + 7) // 8 == (layout.width + 7) // 8:
        return False
    unseen = without.sum() * (-longer % 8) / (longer + -longer % 8)
    return bool(
        unseen > _CONVINCING
        or (unseen > _SUGGESTIVE and layout.misfit(packed(with_them)) < layout.misfit(packed(without)))
    )


def _as_shots(sample: bytes, width: int, layout: ShotLayout) -> Bits | None:
    """Without any observables; None if the sample cannot be shots of this width."""
    size = (width + 7) // 8
    if len(sample) < _SAMPLE_BYTES and len(sample) % size:
        return None
    rows = np.frombuffer(sample, np.uint8, len(sample) // size * size).reshape(-1, size)
    try:
        return layout.checked(unpacked(checked_padding(rows, width, layout, 0).rows, layout.width))
    except InputError:
        return None


def read_r8(stream: io.BufferedIOBase, layout: ShotLayout, appended: bool) -> Iterator[Bits]:
    """A byte counts the zeros before the next one, and a shot ends with an extra one."""
    length = layout.width + appended * layout.observables + 1
    pending: Bits = np.zeros(0, np.uint8)
    first = 0
    while data := stream.read(_BLOCK_BITS // _LONGEST_RUN):
        runs = np.frombuffer(data, np.uint8).astype(np.int64)
        ends = np.cumsum(runs + (runs != _LONGEST_RUN))
        bits = np.zeros(ends[-1], np.uint8)
        bits[ends[runs != _LONGEST_RUN] - 1] = 1
        pending = np.concatenate([pending, bits])
        whole, pending = np.split(pending, [len(pending) // length * length])
        rows = whole.reshape(-1, length)
        if not rows[:, -1].all():
            raise InputError(
                f"shot {first + rows[:, -1].argmin()} does not end after {length - 1} bits, as it must {layout.because}"
                f"{layout.advice}"
            )
        yield rows[:, :-1]
        first += len(rows)
    if len(pending):
        raise InputError(f"shot {first} is cut short: {layout.because}, a shot is {length - 1} bits")


def read_ptb64(stream: io.BufferedIOBase, layout: ShotLayout, appended: bool) -> Iterator[Bits]:
    """Groups of 64 shots, with eight bytes for each bit."""
    width = layout.width + appended * layout.observables
    size = 8 * width
    while data := stream.read(size * max(1, block_shots(width) // PTB64_GROUP)):
        if len(data) % size:
            raise InputError(f"it is cut short: {layout.because}, a group of 64 shots is {size} bytes")
        bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").reshape(-1, width, PTB64_GROUP)
        yield bits.transpose(0, 2, 1).reshape(-1, width)


def as_r8(bits: Bits) -> bytes:
    gaps = np.diff(np.flatnonzero(np.pad(bits, ((0, 0), (0, 1)), constant_values=1)), prepend=-1) - 1
    ends = np.cumsum(gaps // _LONGEST_RUN + 1)
    runs = np.full(ends[-1] if len(ends) else 0, _LONGEST_RUN, np.uint8)
    runs[ends - 1] = gaps % _LONGEST_RUN
    return runs.tobytes()


def as_ptb64(bits: Bits) -> bytes:
    groups = bits.reshape(-1, PTB64_GROUP, bits.shape[1]).transpose(0, 2, 1)
    return np.packbits(groups, axis=2, bitorder="little").tobytes()
