"""`decode`."""

import io
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from toric_dist.cli import options
from toric_dist.cli.files import BY_EXTENSION, FORMAT, file_or_stream, opened, require_outputs, sink
from toric_dist.storage.shots.formats import format_of
from toric_dist.support.errors import InputError

if TYPE_CHECKING:
    from toric_dist.toric.decoder.decoder import Decoder
    from toric_dist.toric.decoder.renumbered import RenumberedDecoder


class _Files(NamedTuple):
    stream: io.BufferedReader
    name: str
    in_format: str
    out: Path | None
    out_format: str
    confidence: Path | None


@click.command()
@options.model
@click.option("--d", type=int, help="Code distance, for the toric code's syndromes.")
@options.circuit
@click.option("--x-checks", type=options.PATH, metavar="FILE", help="Your toric code's X checks, in place of --d.")
@click.option("--z-checks", type=options.PATH, metavar="FILE", help="Its Z checks. Either may be left out.")
@click.option("--in", "source", type=options.PATH, callback=file_or_stream, help="The shots. [default: stdin]")
@sink
@click.option("--in-format", type=FORMAT, help=BY_EXTENSION)
@click.option("--out-format", type=FORMAT, help=BY_EXTENSION)
@click.option("--observables", is_flag=True, help="With --d, write the four observables instead of corrections.")
@click.option("--confidence", type=options.PATH, help="Also write each shot's chance of being right, one a line.")
@options.search
@click.option("--p", type=float, help="With --d, the error rate that the search assumes. [default: the model's]")
@options.device
def decode(
    model: str | None,
    d: int | None,
    circuit: Path | None,
    x_checks: Path | None,
    z_checks: Path | None,
    source: Path | None,
    out: Path | None,
    in_format: str | None,
    out_format: str | None,
    observables: bool,
    confidence: Path | None,
    p: float | None,
    **choices: Any,
) -> None:
    """Decode a file of shots.

    With --d they are the toric code's syndromes, and corrections are written. With --circuit, or a MODEL that was
    trained on one, they are detection events, and the observables' predicted flips are written. Without MODEL, takes
    a bundled model.
    """
    require_outputs(out, confidence, sources=[source, circuit, x_checks, z_checks])
    of_syndromes = d is not None or x_checks or z_checks
    if of_syndromes and circuit:
        raise InputError("give --d for the toric code's syndromes or --circuit for detection events, not both")
    if not of_syndromes and not circuit and not options.is_for_circuits(model):
        raise InputError("add --d D for the toric code's syndromes, or --circuit FILE for detection events")
    if not of_syndromes and p is not None:
        raise InputError("--p is for the toric code's syndromes; a circuit has its own noise")
    if of_syndromes and confidence and not choices["search"]:
        raise InputError("on the toric code's syndromes, the confidence comes from the search: add --search 1")
    with opened(source) as stream:
        import torch

        torch.set_num_threads(1)  # batches are small; threads gain little, and lose much on a shared machine
        name = str(source or "stdin")
        files = _Files(stream, name, format_of(source, in_format), out, format_of(out, out_format), confidence)
        if of_syndromes:
            _decode_syndromes(files, _toric_decoder(model, d, x_checks, z_checks, p=p, **choices), observables)
        else:
            _decode_events(files, model, circuit=circuit, **choices)


def _decode_events(files: _Files, model: str | None, **choices: Any) -> None:
    from toric_dist.api.circuit_decoder import CircuitDecoder
    from toric_dist.storage.shots.reader import read_shots
    from toric_dist.storage.shots.writer import confidence_writer, shot_writer
    from toric_dist.support.progress import Progress

    decoder = CircuitDecoder.load(model, **choices)
    with ExitStack() as stack:
        write = stack.enter_context(shot_writer(files.out, files.out_format, decoder.num_observables, "L"))
        write_confidence = stack.enter_context(confidence_writer(files.confidence))
        progress = stack.enter_context(Progress("decode", None, "shots"))
        for events in read_shots(files.stream, files.in_format, decoder._layout, files.name):
            predictions = decoder.decode_details(events)
            write(predictions.observables)
            write_confidence(predictions.confidence)
            progress.advance(len(events))


def _toric_decoder(
    model: str | None, d: int | None, x_checks: Path | None, z_checks: Path | None, **choices: Any
) -> "Decoder | RenumberedDecoder":
    from toric_dist.storage.matrix_file import read_matrix
    from toric_dist.toric.decoder.decoder import Decoder

    if not (x_checks or z_checks):
        return Decoder.load(model or "depolarizing", d, **choices)
    x_matrix, z_matrix = (read_matrix(path) if path else None for path in (x_checks, z_checks))
    decoder = Decoder.from_checks(x_checks=x_matrix, z_checks=z_matrix, model=model, **choices)
    if d not in (None, decoder.d):
        raise InputError(f"the checks are those of d={decoder.d}, not {d}")
    return decoder


def _decode_syndromes(files: _Files, decoder: "Decoder | RenumberedDecoder", observables: bool) -> None:
    from toric_dist.storage.shots.reader import read_shots
    from toric_dist.storage.shots.writer import confidence_writer, shot_writer
    from toric_dist.support.progress import Progress, say

    layout = decoder._layout
    width, prefix = (layout.observables, "L") if observables else (2 * layout.width, "M")
    fallbacks = 0
    with ExitStack() as stack:
        write = stack.enter_context(shot_writer(files.out, files.out_format, width, prefix))
        write_confidence = stack.enter_context(confidence_writer(files.confidence))
        progress = stack.enter_context(Progress("decode", None, "shots"))
        for syndromes in read_shots(files.stream, files.in_format, layout, files.name):
            details = decoder.decode_details(syndromes)
            write(details.observables if observables else details.corrections)
            if details.confidence is not None:
                write_confidence(details.confidence)
            fallbacks += int(details.fallbacks.sum())
            progress.advance(len(syndromes))
    if fallbacks:
        say(f"fallbacks: matching decoded {fallbacks:,} shots")
