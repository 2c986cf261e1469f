"""A file of the toric code's syndromes, as `decode` runs it. Importing this imports torch."""

from pathlib import Path
from typing import Any

from toric_dist.api.code_capacity import use_one_thread
from toric_dist.api.file_decoding import Decoded, ShotFile, Work
from toric_dist.storage.matrix_file import read_matrix
from toric_dist.storage.shots.batches import Batch, in_batches
from toric_dist.storage.shots.layout import ShotLayout
from toric_dist.storage.shots.packing import unpacked
from toric_dist.support.errors import InputError
from toric_dist.toric.decoder.decoder import Decoder
from toric_dist.toric.decoder.renumbered import RenumberedDecoder
from toric_dist.toric.decoder.syndromes import SyndromeLayout

_MOST_SHOTS = 1024


def on_syndromes(
    file: ShotFile,
    model: str | None,
    d: int | None,
    x_checks: Path | None,
    z_checks: Path | None,
    *,
    observables: bool,
    alist: str | None,
    unchecked: bool,
    **choices: Any,
) -> Work:
    use_one_thread()
    decoder, layout = _decoder_for(model, d, x_checks, z_checks, alist, unchecked=True, **choices)

    def decode(batch: Batch) -> Decoded:
        details = decoder.decode_details(unpacked(batch.rows, layout.width))
        bits = details.observables if observables else details.corrections
        return Decoded(bits, details.confidence, int(details.fallbacks.sum()))

    batches = in_batches(file.blocks(layout), _MOST_SHOTS, _MOST_SHOTS)
    batches = batches if unchecked else file.examined(batches, lambda batch: layout.doubt(batch.rows))
    return Work(batches, decode, layout.observables) if observables else Work(batches, decode, 2 * layout.width, "M")


def _decoder_for(
    model: str | None, d: int | None, x_checks: Path | None, z_checks: Path | None, alist: str | None, **choices: Any
) -> tuple[Decoder | RenumberedDecoder, ShotLayout]:
    if not (x_checks or z_checks):
        ours = Decoder.load(model or "depolarizing", d, **choices)
        return ours, SyndromeLayout(ours.d)
    x_matrix, z_matrix = (
        read_matrix(path, lambda shape: shape[0] < shape[1], alist) if path else None for path in (x_checks, z_checks)
    )
    theirs = Decoder.from_checks(x_checks=x_matrix, z_checks=z_matrix, model=model, **choices)
    if d not in (None, theirs.d):
        raise InputError(f"the checks are those of d={theirs.d}, not {d}")
    return theirs, theirs.layout
