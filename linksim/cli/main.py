"""The `linksim` command. Heavy modules load inside each command, which keeps `--help` quick."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

import linksim
from linksim.cli import printing
from linksim.process_tuning import tune_own_process

app = typer.Typer(
    help="Simulate full-duplex radio links as waveforms, beside the formulas that promise their rates.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _quantity(name: str) -> Callable[[Any], float]:
    """The reader of a flag, which takes the units that a key with this `name` would."""

    def number(text: Any) -> float:
        from linksim.scenario.written_values import as_numbers

        try:
            return float(as_numbers(name, text))
        except linksim.InputError as error:
            raise typer.BadParameter(str(error).rpartition(": ")[2].replace("this key", "it")) from None
        except (TypeError, ValueError):
            raise typer.BadParameter(f"{text!r} is not one number, with or without its unit") from None

    return number


def _hertz(description: str) -> Any:
    return typer.Option(metavar="HZ", help=description, parser=_quantity("_hz"))


def _dbm(description: str) -> Any:
    return typer.Option(metavar="DBM", help=description, parser=_quantity("_dbm"))


Scenario = Annotated[str, typer.Argument(help="A TOML file, a built-in name, or an archive to repeat.")]
Archive = Annotated[Path, typer.Argument(help="An archive, or a run in progress.", readable=False)]
Archives = Annotated[list[Path], typer.Argument(help="One archive, or several to compare.", readable=False)]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key; a list sweeps it. Repeatable.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="FILE.h5", help="The archive. Default: a new name in results/.", readable=False)
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with a run, also with other drops or another sweep.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
PointNumber = Annotated[int | None, typer.Option(metavar="N", help="A sweep point, counted from 0 down the table.")]
NoAlign = Annotated[bool, typer.Option("--no-align", help="Take the signals as lined up already.")]
RawFormat = Annotated[
    str | None, typer.Option(metavar="FORMAT", help="The samples in a .bin or .dat file: cf32, sc16, cs8 or cu8.")
]
Interleaved = Annotated[bool, typer.Option("--interleaved", help="Read a real vector as I, Q, I, Q and so on.")]
Capture = Annotated[Path, typer.Argument(help="A MAT, NumPy, HDF5, SigMF, CSV, WAV or raw IQ file.", readable=False)]
Sent = Annotated[str, typer.Option("--tx", metavar="NAME", help="What was sent: a variable, I_NAME,Q_NAME, or a file.")]
Received = Annotated[str, typer.Option("--rx", metavar="NAME", help="What was received.")]
Noise = Annotated[str | None, typer.Option("--noise", metavar="NAME", help="The receiver alone.")]
SampleRate = Annotated[float | None, _hertz("The recording's, such as 20MHz, if its file does not say.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"linksim {linksim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """The options that go before a command."""


@contextlib.contextmanager
def _exiting_on_interrupt() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as interruption:
        printing.warn(f"Stopped. {interruption}")
        raise typer.Exit(130) from None


def _check_early(scenario: str) -> None:
    """So that an oversized file is refused before the simulator has loaded."""
    if (path := Path(scenario)).suffix.lower() == ".toml":
        from linksim.scenario.toml_text import check_scenario_file

        check_scenario_file(path)


def _add_study_command(name: str, summary: str, default_scenario: Any = ...) -> None:
    """`run` and `rates` differ only in the function that they call."""

    @app.command(name, help=summary)
    def command(
        scenario: Scenario = default_scenario,
        assignments: Set = None,
        out: Out = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        resume: Resume = False,
        overwrite: Overwrite = False,
        dry_run: Annotated[
            bool, typer.Option("--dry-run", help="Only check it, and estimate time and memory.")
        ] = False,
        as_json: Json = False,
    ) -> None:
        _check_early(scenario)
        from linksim.api import studies
        from linksim.scenario.reading import parse_overrides

        if dry_run:
            if scheduler is not None:
                raise linksim.InputError("--dry-run times this machine, so it cannot go with --scheduler")
            estimate = studies.dry_run(scenario, parse_overrides(assignments or []), workers, waveforms=name == "run")
            (printing.json_object if as_json else printing.estimate)(estimate)
            return
        options = {"out": out, "workers": workers, "scheduler": scheduler, "resume": resume, "overwrite": overwrite}
        with _exiting_on_interrupt():
            results = getattr(linksim, name)(scenario, parse_overrides(assignments or []), progress=True, **options)
        printing.results(results, as_json=as_json)
        printing.note(f"Wrote {results.path} and {results.path.with_suffix('.png')}", as_json=as_json)


_add_study_command("run", "Design the link, and simulate its waveforms.", "quickstart")
_add_study_command("rates", "Design the link, and give its rates by formula.")


@app.command()
def find(
    scenario: Scenario,
    such_that: Annotated[list[str], typer.Option(metavar="CONDITION", help='Such as "ber_ul<=1e-3". Repeatable.')],
    least: Annotated[
        list[str] | None, typer.Option(metavar="KEY=RANGE", help="Such as adc.bits=6:14. Repeatable.")
    ] = None,
    most: Annotated[
        list[str] | None, typer.Option(metavar="KEY=RANGE", help="A key to have the most of. Repeatable.")
    ] = None,
    assignments: Set = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find the cheapest radios that meet a target."""
    _check_early(scenario)
    from linksim.scenario.reading import parse_overrides

    overrides, lows, highs = (parse_overrides(texts or []) for texts in (assignments, least, most))
    options: dict[str, Any] = {
        "out": out,
        "workers": workers,
        "scheduler": scheduler,
        "resume": resume,
        "overwrite": overwrite,
    }
    with _exiting_on_interrupt():
        found = linksim.find(scenario, overrides, least=lows, most=highs, such_that=such_that, progress=True, **options)
    written = f"{found['path']} and {Path(found['path']).with_suffix('.png')}"
    printing.outcome(found, printing.front, written, as_json=as_json)


@app.command()
def plot(
    archives: Archives,
    y: Annotated[list[str], typer.Option("--y", metavar="RESULT", help="What to draw. Repeatable.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .pdf, .svg or .png.")],
    x: Annotated[
        str | None, typer.Option("--x", metavar="KEY", help="Default: the key that the study is about.")
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="KEY", help="A line for each value. Other keys get panels.")] = None,
    distribution: Annotated[bool, typer.Option("--distribution", help="Draw the spread over drops.")] = False,
    width_inches: Annotated[
        float, typer.Option(metavar="W", help="3.5 is one IEEE column, and 7.16 two.", parser=_quantity("_inches"))
    ] = 3.5,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Draw one figure for a paper."""
    linksim.plot(
        *archives, y=y, x=x, by=by, out=out, distribution=distribution, width_inches=width_inches, overwrite=overwrite
    )
    printing.wrote(out, as_json=as_json)


@app.command()
def show(
    archive: Archive,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every result as CSV.")] = False,
    as_scenario: Annotated[bool, typer.Option("--scenario", help="Print the scenario that repeats the run.")] = False,
    as_json: Json = False,
) -> None:
    """Print an archive's summary."""
    from linksim.reporting.exports import csv_text

    if as_csv + as_scenario + as_json > 1:
        raise linksim.InputError("give only one of --csv, --scenario and --json")
    results = linksim.show(archive)
    if as_csv or as_scenario:
        printing.as_file(csv_text(results) if as_csv else results.scenario)
    else:
        printing.results(results, as_json=as_json)


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(help="The one to print.")] = None, as_json: Json = False
) -> None:
    """List the built-in scenarios, or print one as TOML."""
    listing = linksim.scenarios(name)
    if as_json:
        printing.json_object({"scenarios": listing} if name is None else {"name": name.lower(), "toml": listing})
    elif isinstance(listing, str):
        printing.as_file(listing)
    else:
        printing.listing(listing)


@app.command()
def report(
    archives: Archives,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Default: a new name beside the first archive.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each figure as PDF, SVG and PNG.")
    ] = None,
    point: PointNumber = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write one self-contained HTML page."""
    printing.wrote(
        linksim.report(*archives, out=out, figures=figures, point=point, overwrite=overwrite), as_json=as_json
    )


@app.command()
def export(
    archive: Archive,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .csv, .mat or .sigmf-meta.")],
    probe: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A probe for SigMF. Default: all. Repeatable.")
    ] = None,
    point: PointNumber = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write results as CSV or MAT, or probes as SigMF."""
    printing.wrote(linksim.export(archive, out, probes=probe or (), point=point, overwrite=overwrite), as_json=as_json)


def _default_figure_path(capture: Path, command: str, *, overwrite: bool) -> Path:
    from linksim.formats.files import free_name

    default = Path("results") / f"{capture.stem}-{command}.png"
    return default if overwrite else free_name(default)


@app.command()
def cancel(
    capture: Capture,
    tx: Sent,
    rx: Received,
    noise: Noise = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="The spectra. Default: a new name in results/.")
    ] = None,
    sample_rate_hz: SampleRate = None,
    no_align: NoAlign = False,
    raw_format: RawFormat = None,
    interleaved: Interleaved = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Score digital cancellers on a recording."""
    figure = out or _default_figure_path(capture, "cancel", overwrite=overwrite)
    scores = linksim.cancel(
        capture,
        tx,
        rx,
        noise,
        figure=figure,
        sample_rate_hz=sample_rate_hz,
        overwrite=overwrite,
        align=not no_align,
        raw_format=raw_format,
        interleaved=interleaved,
    )
    printing.outcome(scores, printing.cancellation, figure, as_json=as_json)


@app.command()
def sense(
    capture: Capture,
    tx: Sent,
    rx: Received,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="The map. Default: a new name in results/.")
    ] = None,
    sample_rate_hz: SampleRate = None,
    carrier_hz: Annotated[float | None, _hertz("Such as 2.4GHz. It turns Doppler shifts into speeds.")] = None,
    max_delay_samples: Annotated[int, typer.Option(metavar="N", help="How far behind the SI to search.")] = 512,
    max_doppler_hz: Annotated[float | None, _hertz("Default: a thousandth of the sample rate.")] = None,
    no_align: NoAlign = False,
    raw_format: RawFormat = None,
    interleaved: Interleaved = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Find moving echoes in a recording."""
    figure = out or _default_figure_path(capture, "sense", overwrite=overwrite)
    found = linksim.sense(
        capture,
        tx,
        rx,
        sample_rate_hz=sample_rate_hz,
        carrier_hz=carrier_hz,
        max_delay_samples=max_delay_samples,
        max_doppler_hz=max_doppler_hz,
        figure=figure,
        overwrite=overwrite,
        align=not no_align,
        raw_format=raw_format,
        interleaved=interleaved,
    )
    printing.outcome(found, printing.echoes, figure, as_json=as_json)


@app.command("fit-pa")
def fit_pa(
    input: Annotated[str, typer.Argument(help="What went into the amplifier: FILE or FILE:VARIABLE.")],
    output: Annotated[str, typer.Argument(help="What came out of it.")],
    out: Annotated[Path, typer.Option(metavar="FILE.json", help="The model, for a scenario's pa.file.")],
    test: Annotated[
        tuple[str, str] | None, typer.Option(metavar="INPUT OUTPUT", help="Default: the last 10 %.")
    ] = None,
    sample_rate_hz: SampleRate = None,
    no_align: NoAlign = False,
    raw_format: RawFormat = None,
    interleaved: Interleaved = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit an amplifier model that a scenario can name."""
    fit = linksim.fit_pa(
        input,
        output,
        out=out,
        test=test,
        sample_rate_hz=sample_rate_hz,
        overwrite=overwrite,
        align=not no_align,
        raw_format=raw_format,
        interleaved=interleaved,
    )
    printing.outcome(fit, printing.amplifier_fit, out, as_json=as_json)


@app.command()
def calibrate(
    capture: Capture,
    tx: Sent,
    rx: Received,
    out: Annotated[Path, typer.Option(metavar="FILE.toml", help="The scenario. Two files are written beside it.")],
    noise: Noise = None,
    sample_rate_hz: SampleRate = None,
    tx_power_dbm: Annotated[float | None, _dbm("The power that was sent.")] = None,
    rx_power_dbm: Annotated[float | None, _dbm("The received SI's power.")] = None,
    no_align: NoAlign = False,
    raw_format: RawFormat = None,
    interleaved: Interleaved = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Write the scenario of a recorded radio."""
    twin = linksim.calibrate(
        capture,
        tx,
        rx,
        noise,
        out=out,
        sample_rate_hz=sample_rate_hz,
        tx_power_dbm=tx_power_dbm,
        rx_power_dbm=rx_power_dbm,
        overwrite=overwrite,
        align=not no_align,
        raw_format=raw_format,
        interleaved=interleaved,
    )
    printing.outcome(twin, printing.calibration, ", ".join(twin["files"]), as_json=as_json)


def main() -> None:
    """Run the command. Bad input ends it with a message and the status 2."""
    printing.show_log_and_warnings()
    tune_own_process()
    try:
        app(prog_name="linksim")
    except linksim.InputError as error:
        printing.warn(f"Error: {error}")
        sys.exit(2)
