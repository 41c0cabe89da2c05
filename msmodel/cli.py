"""The command line. Each option is described once, and each command lists those that it takes."""

import atexit
import gc
import inspect
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from msmodel import __version__, api, limits
from msmodel.errors import InputError, ModelWarning, RunError, gathered_notes, printable
from msmodel.report.export import FORMATS
from msmodel.report.files import json_text
from msmodel.text import decode

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.info.context_settings = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
Many = list[str]

# name: (type, placeholder, help). A name in capitals is an argument.
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "SPEC": (Path, "SPEC", "The spec file, or - for standard input."),
    "RUN": (Path, "DIR", "The folder that `--out` made."),
    "FILES": (list[Path], "FILES...", "E-SURGE's files."),
    "MAPS": (Many | None, "[MAPS]...", "One map, or one for each year, named for it or written as 1990=FILE."),
    "NAME": (
        str | None,
        "[NAME]",
        "The design of your data, or a spec of the library. With no name and no data, lists them.",
    ),
    "data": (Path, "FILE", "Use this file for the histories, or else for the first table."),
    "data=many": (
        list[Path],
        "FILE",
        "Use this file for the histories, or else for the first table. For a BUGS model: JSON, R's dump or a"
        " list; repeatable.",
    ),
    "monitor": (Many, "NODES", "The nodes of a BUGS model to show, as in phi,p,N. Default: the parameters."),
    "approximate": (Many, "NODES", "Counts of a BUGS model to treat as continuous, where they cannot be summed out."),
    "table": (Many, "NAME=FILE", "Use FILE for the table that the spec calls NAME."),
    "model": (Many, "NAME", "The model. Repeat it for several."),
    "set": (str, "NAME", "A named set of models."),
    "add": (Many, "STATEMENT", 'Lay this on top of the chosen models, as in "phi: sex + time". Repeatable.'),
    "given": (Many, "NAME=VALUE", "A true or assumed value, as a `given` line would have it."),
    "chat": (str, "X|gof", "Overdispersion, in place of the spec's."),
    "sample_size": (str, "WHICH", "n in QAICc: encounters, releases, or a number. The default suits the data."),
    "starts": (int, "N", "Starting points. Default: 8, and more if they disagree or end on a boundary."),
    "chains": (int, "N", "Default: 4."),
    "draws": (int, "N", "Draws in each chain. Default: 1000, or 2000 with a hierarchy."),
    "warmup": (int, "N", "Warm-up draws in each chain. Default: 500."),
    "target_accept": (float, "X", "Raise it towards 0.99 against divergences."),
    "seed": (int, "N", "Default: 1."),
    "jobs": (int, "N", "Processes. Default: every core, once the work is long enough."),
    "scheduler": (str, "ADDRESS", "Run the fits on this Dask cluster."),
    "out": (Path, "DIR", "Store the run here; a rerun fits only what is new."),
    "out=": (Path, "PATH", "Write to this file or folder."),
    "force": (bool, "", "Replace a file that exists."),
    "json": (bool, "", "Print one JSON object."),
    "full": (bool, "", "With --json: add the printed text, and any covariance, draws and fits."),
    "effects": (bool, "", "Show the effects of a hierarchy even if there are more than 50."),
    "export": (list[Path], "FILE", "Write the tables as .csv, .xlsx, .tex or .json, or the draws as .nc."),
    "figures": (Path, "DIR", "Save the figures here."),
    "figure_format": (str, "KINDS", "png (default), svg or pdf, or several with commas."),
    "symbolic": (bool, "", "Multiply the steps out, and name the combinations that can be estimated."),
    "history": (str, "EVENTS", "With --symbolic: also the probability of this history, as in 1010."),
    "latex": (bool, "", "With --symbolic: print LaTeX."),
    "map": (bool, "", "Maximise the posterior instead of the likelihood."),
    "profile": (
        Many,
        "WHICH",
        "Profile intervals for: boundary (default: where Wald's are poor), all, none, or a parameter.",
    ),
    "predict": (
        Many,
        "COVARIATE",
        'Predict over its range, at values ("wing=80..100 by 5"), or at the rows of a CSV file.',
    ),
    "criterion": (str, "WHICH", "qaicc (default), dic, waic or loo. The last three sample each model."),
    "average": (bool, "", "Add model-averaged estimates."),
    "chat_range": (str, "VALUES", 'Show the order at these values of c-hat, as in "1..3 by 0.5".'),
    "checks": (bool, "", "Add posterior predictive checks."),
    "bootstrap": (int, "N", "Also estimate c-hat from N data sets simulated from the fitted model."),
    "pool=gof": (Many, "EVENTS", 'Test these events as one state, as in "1 2", or all.'),
    "ignore": (Many, "EVENTS", "Take these events as not seen."),
    "without=gof": (Many, "TEST", "Leave this test out of the total, since the model allows for it."),
    "by=gof": (Many, "COLUMN", "Test each level alone. Default: the groups; `none` pools them."),
    "values": (str, "WHICH", "Take the parameters from: fit, posterior or given."),
    "size": (float, "N", "Animals at the start. Default: 1."),
    "years": (int, "N", "Intervals to show. Default: to the end of the study."),
    "cohort": (str, "OCCASION", "When the cohort is marked. Default: the first occasion."),
    "age": (float, "AGE", "Its age then. Default: the youngest in the data."),
    "start": (str, "STATE", "Where it starts. Default: as the model or the data have it."),
    "at": (Many, "NAME=VALUE", "Hold a covariate, a look-up or time at this value."),
    "by": (Many, "NAME", "Follow each level of a covariate, or of an attribute of the first state."),
    "pool": (Many, "ATTRIBUTE", "Pool the states by this attribute."),
    "without": (Many, "STEP", "Leave this transition step out."),
    "dead": (Many, "STATE", "The states that count as dead. Default: `dead`, or the last."),
    "truth": (str, "MODEL", "The model to simulate from."),
    "vary": (Many, "NAME=VALUES", 'True values, as in "phi=0.5..0.9 by 0.1" or "releases=20,40".'),
    "replicates": (int, "N", "Data sets for each scenario, or random maps."),
    "method": (str, "WHICH", "fit (default) or sample."),
    "rarefy": (str, "COLUMN=A..B", "Refit subsets of the real rows instead: one from each part of this range."),
    "parts": (str, "NUMBERS", "The numbers of equal parts for --rarefy."),
    "beyond": (str, "WHICH", "The ground off the map: suitable (default) or unsuitable."),
    "random": (int, "SITES", "Simulate maps with this many monitored cells."),
    "grid": (str, "10x6", "The cells among which --random chooses."),
    "unsuitable": (str, "SHARES", "With --random: shares of the other cells that are unsuitable."),
    "ages": (int, "N", "E-SURGE's number of age classes, which its files do not hold."),
}
# All but that of `import` work as they stand, in this order.
EXAMPLES = {
    "new": ["cjs", "cjs --data cjs/histories.csv --out mine.msm"],
    "check": ["cjs/model.msm", 'cjs/model.msm --model "phi(time) p(time)" --symbolic --history 0000001010'],
    "fit": ['cjs/model.msm --model "phi(sex) p(1)"', 'cjs/model.msm --add "phi: sex + frost" --predict frost'],
    "rank": ["cjs/model.msm --average --predict frost --out run"],
    "sample": ['cjs/model.msm --model "phi(sex) p(1)" --export draws.nc'],
    "gof": ["cjs/model.msm --by sex"],
    "compare": ['cjs/model.msm --model "phi(1) p(1)" --model "phi(sex) p(1)"'],
    "decode": ["cjs/model.msm --export states.xlsx"],
    "project": ['cjs/model.msm --model "phi(sex) p(1)" --size 100 --by sex'],
    "simulate": ["cjs/simulate.msm --given p=0.3 --out sparse.csv"],
    "study": ['cjs/simulate.msm --model "phi(1) p(1)" --vary "releases=10,40" --replicates 10'],
    "code": ['cjs/model.msm --model "phi(sex) p(1)" --out likelihood.py'],
    "residency": ["--random 20 --unsuitable 0.3 --out residency.csv"],
    "import": ["model.def model.pat --data birds.inp --out model.msm"],
    "report": ["run --figures figures"],
}
_SHARED = "data table model set add chat sample_size starts seed jobs scheduler"
_MCMC = "chains draws warmup target_accept"
_OUTPUT = "out json full export figures figure_format"


def _parameter(key: str) -> inspect.Parameter:
    kind, placeholder, text = _OPTIONS[key]
    name = key.partition("=")[0].lower()
    if key.isupper():
        default = None if placeholder.startswith("[") else inspect.Parameter.empty
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=default,
            annotation=Annotated[kind, typer.Argument(metavar=placeholder, help=text)],
        )
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=placeholder or None, help=text, show_default=False)
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if kind is bool else None,
        annotation=Annotated[kind if kind is bool else kind | None, option],
    )


def _command(name: str, documented: Callable[..., Any], options: str, run: Callable[..., int | None]) -> None:
    def callback(**values: Any) -> None:
        chosen = {
            key: value for key, value in values.items() if value is not None and value is not False and value != []
        }
        if chosen.get("spec") == Path("-"):
            chosen["spec"] = decode(sys.stdin.buffer.read(limits.SPEC_BYTES.most + 1), "spec", []) + "\n"
        if isinstance(chosen.get("data"), list) and len(chosen["data"]) == 1:
            (chosen["data"],) = chosen["data"]
        if "table" in chosen:
            if not all("=" in pair for pair in chosen["table"]):
                raise InputError(
                    "`--table` takes the name in the spec and the new file, as in `residency.csv=real/residency.csv`"
                )
            chosen["tables"] = dict(pair.split("=", 1) for pair in chosen.pop("table"))
        raise typer.Exit(run(**chosen) or 0)

    parameters = [_parameter(key) for key in options.split()]
    callback.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    summary = (documented.__doc__ or "").partition("\n")[0]
    # `\b` keeps the lines of an example as they are.
    examples = "\n".join(["\b", "Examples:", *(f"  msmodel {name} {example}" for example in EXAMPLES[name])])
    app.command(name, help=f"{summary}\n\n{examples}", short_help=summary)(callback)


def _analysis(function: Callable[..., Any], text: str = "") -> None:
    def run(
        json: bool = False,
        full: bool = False,
        export: tuple[Path, ...] = (),
        figures: Path | None = None,
        figure_format: str = "png",
        **options: Any,
    ) -> int:
        # Checked now, so that a slip here does not cost a long run.
        for path in export:
            if path.suffix.lower() not in (*FORMATS, *([".nc"] if function is api.sample else [])):
                raise InputError(f"cannot export to `{path.name}`; the name must end in one of {', '.join(FORMATS)}")
        if figures is not None:
            from msmodel.report.canvas import save_figures

            save_figures({}, figures, figure_format)
        result = function(**options)
        sys.stdout.write(result.to_json(full) if json else f"{result!r}\n")
        for path in export:
            result.save(path)
        if figures is not None and not save_figures(result.figures(), figures, figure_format):
            print("warning: there is no figure, since nothing here varies with an index", file=sys.stderr)
        return 0 if not result.errors else 2 if all("error: " in error for error in result.errors) else 1

    takes_bugs = "monitor" in inspect.signature(function).parameters
    shared = _SHARED.replace("data", "data=many monitor approximate") if takes_bugs else _SHARED
    _command(function.__name__, function, f"SPEC {text} {shared} {_OUTPUT}", run)


def _text(json: bool, document: dict[str, Any], text: str, out: Path | None) -> None:
    if out is None and not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # `> file` must keep a φ, as `--out` does
    sys.stdout.write(json_text(document) if json else printable(text) if out is None else "")
    if out is not None:
        print(printable(f"wrote {out}"), file=sys.stderr)


def _simulate(json: bool = False, **options: Any) -> None:
    files = api.simulated_files(**options)
    if len(files) > 1 and not json and "out" not in options:
        raise InputError(f"this model simulates {', '.join(files)}; name a folder for them with `--out`")
    document = {
        "command": "simulate",
        "simulated": True,
        "files": {name: records for name, (records, _) in files.items()},
    }
    _text(json, document, next(iter(files.values()))[1], options.get("out"))


def _code(json: bool = False, **options: Any) -> None:
    text = api.code(**options)
    _text(json, {"command": "code", "code": text}, text, options.get("out"))


def _residency(json: bool = False, **options: Any) -> None:
    records, text = api.residency_table(**options)
    _text(json, {"command": "residency", "residency": records}, text, options.get("out"))


def _import(json: bool = False, **options: Any) -> None:
    text = api.import_esurge(**options)
    _text(json, {"command": "import", "spec": text}, text, options.get("out"))


def _new(json: bool = False, **options: Any) -> None:
    from msmodel.commands.new.library import library, new

    if "name" in options or "data" in options:
        with gathered_notes() as notes:  # as `api.new`, but only the command line may ask
            name, out, data = map(options.get, ("name", "out", "data"))
            path = new(name, out, data, options.get("force", False), notes, may_ask=not json)
        _text(json, {"command": "new", "spec": str(path)}, f"wrote {path}; next, try `msmodel check {path}`\n", None)
        return
    _text(
        json,
        {"command": "new", "library": library()},
        "".join(f"{name:<17}{text}\n" for name, text in library().items()),
        None,
    )


def _report(json: bool = False, **options: Any) -> None:
    path = api.report(**options)
    _text(json, {"command": "report", "report": str(path)}, f"wrote {path}\n", None)


_command("new", api.new, "NAME data out= force json", _new)
_analysis(api.check, "symbolic history latex")
_analysis(api.fit, "map profile predict effects")
_analysis(api.rank, f"criterion average predict chat_range effects {_MCMC}")
_analysis(api.sample, f"checks predict effects {_MCMC}")
_analysis(api.gof, "bootstrap pool=gof ignore without=gof by=gof")
_analysis(api.compare)
_analysis(api.decode, "values given")
_analysis(api.project, f"values given size years cohort age start at by pool without dead {_MCMC}")
_command("simulate", api.simulate, f"SPEC values given {_SHARED} {_MCMC} out= force json", _simulate)
_analysis(api.study, f"truth given vary replicates method criterion rarefy parts {_MCMC}")
_command("code", api.code, f"SPEC {_SHARED} out= force json", _code)
_command("residency", api.residency, "MAPS beyond random grid replicates unsuitable seed out= force json", _residency)
_command("import", api.import_esurge, "FILES data ages out= force json", _import)
_command("report", api.report, "RUN out= figures figure_format effects json", _report)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"msmodel {__version__}")
        raise typer.Exit


def _r_package(wanted: bool) -> None:
    if wanted:
        print(Path(__file__).parent / "r")
        raise typer.Exit


@app.callback()
def _msmodel(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
    r_package: Annotated[
        bool, typer.Option("--r-package", callback=_r_package, is_eager=True, help="Show the R package's folder.")
    ] = False,
) -> None:
    """Multistate, multievent and count models for ecologists, from a short spec file."""


def _show_warning(message: Any, category: type, *_: Any, **__: Any) -> None:
    print(
        message.args[0].render("warning") if issubclass(category, ModelWarning) else f"{category.__name__}: {message}",
        file=sys.stderr,
    )


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Collecting garbage among the objects that imports make takes a fifth of a small fit.
        gc.set_threshold(200_000, 20, 20)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a Windows console may have no φ
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        try:
            app(arguments, prog_name="msmodel")
        except InputError as error:
            print(error, file=sys.stderr)
            sys.exit(2)
        except (RunError, MemoryError, OSError) as error:
            print(printable(f"error: {str(error) or 'out of memory'}"), file=sys.stderr)
            sys.exit(1)
