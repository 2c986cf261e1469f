"""`decode`."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from toric_dist.circuits.device.files import ONLY_FOR_MEASUREMENTS
from toric_dist.cli import options
from toric_dist.cli.files import BY_EXTENSION, FORMAT, file_or_stream, files_of, opened, require_outputs, sink
from toric_dist.storage.shots.formats import format_of
from toric_dist.support.atomic import together
from toric_dist.support.errors import InputError

if TYPE_CHECKING:
    from toric_dist.api.file_decoding import ShotFile, Work


@click.command()
@options.model
@click.option("--d", type=int, help="Code distance, for the toric code's syndromes.")
@options.circuit
@click.option("--x-checks", type=options.PATH, metavar="FILE", help="Your toric code's X checks, in place of --d.")
@click.option("--z-checks", type=options.PATH, metavar="FILE", help="Its Z checks. Either may be left out.")
@click.option("--checks", type=options.PATH, metavar="FILE", help="Any check matrix: .npz, .npy, .mtx, .alist or .csv.")
@click.option(
    "--alist-first",
    type=click.Choice(["columns", "rows"]),
    help="What an alist lists first: columns, as MacKay's do, or rows, as ldpc's. [default: whichever fits]",
)
@click.option(
    "--priors", type=options.PATH, metavar="FILE", help="Each shot's probability of each error, a row a shot."
)
@click.option("--in", "source", type=options.PATH, callback=file_or_stream, help="The shots. [default: stdin]")
@click.option(
    "--measurements", type=options.PATH, metavar="FILE", help="Raw results, in place of --in. A .npy may hold chances."
)
@click.option("--sweep", type=options.PATH, metavar="FILE", help="The sweep bits of those measurements.")
@click.option("--leaked", type=options.PATH, metavar="FILE", help="A flag for each measurement that looked leaked.")
@click.option("--adapt", is_flag=True, help="Follow the device's drift through the shots, and report its changes.")
@options.ran_without_feedback
@options.unchecked
@sink
@click.option("--in-format", type=FORMAT, help=BY_EXTENSION)
@click.option("--out-format", type=FORMAT, help=BY_EXTENSION)
@click.option("--appended", is_flag=True, help="Each shot ends with its true observables, which are ignored.")
@click.option(
    "--observables",
    is_flag=False,
    flag_value="",
    metavar="[FILE]",
    help="With --checks, the matrix of its observables. With --d, write the four observables instead of corrections.",
)
@click.option("--confidence", type=options.PATH, help="Also write each shot's probability of being right, one a line.")
@options.search
@click.option(
    "--p", type=float, help="The error rate: with --checks, of every error; with --d, what the search assumes."
)
@click.option("--workers", type=click.IntRange(1, 1024), default=1, help="Cores to use. The shots keep their order.")
@options.device
@options.trust
def decode(
    model: str | None,
    d: int | None,
    circuit: Path | None,
    x_checks: Path | None,
    z_checks: Path | None,
    checks: Path | None,
    alist_first: str | None,
    priors: Path | None,
    source: Path | None,
    measurements: Path | None,
    sweep: Path | None,
    leaked: Path | None,
    adapt: bool,
    ran_without_feedback: bool | None,
    unchecked: bool | None,
    out: Path | None,
    in_format: str | None,
    out_format: str | None,
    appended: bool,
    observables: str | None,
    confidence: Path | None,
    p: float | None,
    workers: int,
    trust: tuple[str, ...],
    **choices: Any,
) -> None:
    """Decode a file of shots.

    With --d they are the toric code's syndromes, and corrections are written. With --circuit, or a MODEL that was
    trained on one, they are detection events or measurements, and the observables' predicted flips are written.
    With --checks they are that matrix's syndromes, and corrections are written. Without MODEL, takes a bundled model.

    \b
    $ toric-dist sample --d 5 --out shots.01
    $ toric-dist decode --d 5 --in shots.01 --out corrections.01
    """
    if observables and not checks:  # there it is a flag, so the word that follows it is the MODEL
        if model or (Path(observables).is_file() and not observables.endswith(".safetensors")):
            raise InputError("--observables takes a file only beside --checks")
        model = observables
    logicals = Path(observables) if checks and observables else None
    sources = [source, measurements, sweep, circuit, x_checks, z_checks, checks, logicals, priors, leaked]
    require_outputs(out, confidence, sources=[*sources, *files_of(model)])
    choices["unchecked"] = bool(unchecked)
    of_syndromes = d is not None or x_checks or z_checks
    if not of_syndromes and not circuit and not checks and not options.is_for_circuits(model):
        raise InputError(
            "add --d D for the toric code's syndromes, --circuit FILE for detection events, or --checks FILE"
        )
    for is_wrong, message in (
        (
            of_syndromes and circuit,
            "give --d for the toric code's syndromes or --circuit for detection events, not both",
        ),
        (
            checks and (of_syndromes or circuit or model or measurements or appended),
            "--checks is the whole code: leave out MODEL, --d, --circuit, --measurements and --appended",
        ),
        (leaked and (of_syndromes or checks), "--leaked flags a circuit's measurements: give --circuit"),
        (
            adapt and (of_syndromes or checks or measurements or priors or leaked or workers > 1),
            "--adapt follows a circuit's events in --in, in order and on one core: leave out --d, --checks, "
            "--measurements, --priors, --leaked and --workers",
        ),
        (checks and p is None and not priors, "add --p P, the probability of each error, or --priors FILE"),
        (checks and observables == "", "beside --checks, --observables takes the file of their matrix"),
        (priors and (of_syndromes or measurements), "--priors goes with --checks, or with a circuit's events in --in"),
        (
            not of_syndromes and not checks and p is not None,
            "--p is for the toric code's syndromes and for --checks; a circuit has its own noise",
        ),
        (of_syndromes and measurements, "--measurements needs the circuit that made them: give --circuit"),
        (measurements and (source or appended), "--measurements takes the place of --in, and has nothing appended"),
        (sweep and not measurements, "sweep bits serve only to convert raw measurements: add --measurements"),
        (ran_without_feedback and not measurements, ONLY_FOR_MEASUREMENTS),
        (
            of_syndromes and confidence and not choices["search"],
            "on the toric code's syndromes, the confidence comes from the search: add --search 1",
        ),
    ):
        if is_wrong:
            raise InputError(message)
    source = source or (None if str(measurements) == "-" else measurements)
    with opened(source, seekable=bool(checks and ".alist" in checks.name.lower())) as stream:
        from toric_dist.api.file_decoding import ShotFile

        file = ShotFile(stream, format_of(source, in_format), str(source or "stdin"), appended)
        if of_syndromes:
            from toric_dist.api.syndrome_files import on_syndromes

            work = on_syndromes(
                file,
                model,
                d,
                x_checks,
                z_checks,
                trust=trust,
                observables=observables is not None,
                alist=alist_first,
                p=p,
                **choices,
            )
        elif checks:
            work = _on_checks(
                file, checks, logicals, alist_first, p, priors, with_confidence=bool(confidence), **choices
            )
        else:
            raw = _Raw(sweep, bool(ran_without_feedback)) if measurements else None
            work = _on_circuit(
                file, model, circuit, raw, priors, leaked, adapt=adapt, with_confidence=bool(confidence), **choices
            )
        _carry_out(work, workers, out, format_of(out, out_format), confidence)


class _Raw(NamedTuple):
    """What it takes to convert raw measurements."""

    sweep: Path | None
    ran_without_feedback: bool


def _on_circuit(
    file: "ShotFile",
    model: str | None,
    circuit: Path | None,
    raw: _Raw | None,
    priors: Path | None,
    leaked: Path | None,
    *,
    adapt: bool,
    with_confidence: bool,
    **choices: Any,
) -> "Work":
    from toric_dist.api.choice import choose_model
    from toric_dist.api.decoding import Decoding
    from toric_dist.api.file_decoding import PriorsFile, on_drifting_events, on_events, on_measurements

    choice = choose_model(model, circuit)
    if choice.code_capacity:
        from toric_dist.api.code_capacity import use_one_thread

        use_one_thread()
    decoding = Decoding(choice, **choices)
    if adapt:
        return on_drifting_events(file, decoding, with_confidence=with_confidence)
    if raw:
        return on_measurements(file, raw.sweep, leaked, decoding, ran_without_feedback=raw.ran_without_feedback)
    by_shot = None
    if priors:
        from toric_dist.storage.matrix_file import read_priors

        by_shot = PriorsFile.checked(read_priors(priors), str(priors), decoding.errors)
    return on_events(file, by_shot, leaked, decoding, with_confidence=with_confidence)


def _on_checks(
    file: "ShotFile",
    checks: Path,
    logicals: Path | None,
    alist: str | None,
    p: float | None,
    priors: Path | None,
    *,
    with_confidence: bool,
    search: int,
    unchecked: bool,
    **_: Any,
) -> "Work":
    from toric_dist.api.file_decoding import PriorsFile, on_checks
    from toric_dist.api.matrix_decoder import MatrixDecoding
    from toric_dist.storage.matrix_file import read_matrix, read_priors

    matrix = read_matrix(checks, lambda shape: file.may_have(shape[0]), alist)
    observables = logicals and read_matrix(logicals, lambda shape: shape[1] == matrix.shape[-1], alist)
    by_shot = PriorsFile.checked(read_priors(priors), str(priors), matrix.shape[-1]) if priors else None
    stated: Any = p
    if by_shot and p is None:
        stated, by_shot = by_shot.as_default()
    decoding = MatrixDecoding(matrix, stated, observables, search, unchecked=unchecked)
    return on_checks(file, by_shot, decoding, with_confidence=with_confidence)


def _carry_out(work: "Work", workers: int, out: Path | None, out_format: str, confidence: Path | None) -> None:
    from toric_dist.storage.shots.writer import confidence_writer, shot_writer
    from toric_dist.support.progress import Progress, say
    from toric_dist.support.threads import map_in_order

    shots = fallbacks = 0
    with together(), ExitStack() as stack:
        write = stack.enter_context(shot_writer(out, out_format, work.width, work.prefix))
        write_confidence = stack.enter_context(confidence_writer(confidence))
        progress = stack.enter_context(Progress("decode", None, "shots"))
        for decoded in stack.enter_context(closing(map_in_order(work.decode, work.batches, workers))):
            write(decoded.bits)
            if decoded.confidence is not None:
                write_confidence(decoded.confidence)
            fallbacks += decoded.fallbacks
            shots += len(decoded.bits)
            progress.advance(len(decoded.bits))
    if work.solver:
        say(f"decoded {shots:,} shots by {work.solver}")
    if fallbacks:
        say(f"fallbacks: matching decoded {fallbacks:,} shots")
