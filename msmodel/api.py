"""The Python functions, one for each command. Each imports what it needs when it is called.

`spec` is the path of a spec file, or its text. `check`, `fit` and `sample` also take a BUGS model, whose `data`
are a dict or files. Notes come as `ModelWarning`s, and a mistake raises `InputError`.
"""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from msmodel.errors import InputError, gathered_notes, nearest
from msmodel.records import Record, frame
from msmodel.report.files import write_new
from msmodel.report.result import Result

if TYPE_CHECKING:
    import pandas

    from msmodel.commands.shared.bugs_session import BugsSession
    from msmodel.commands.shared.session import Session

File = str | os.PathLike[str]
Names = str | Sequence[str] | None


class Shared(TypedDict, total=False):
    """The options of every function that takes a spec, named as on the command line."""

    tables: Mapping[str, Any]  # other files or data frames, by the file name that the spec gives them
    model: Names
    set: str | None
    add: Names  # statements laid on top of the chosen models
    given: Mapping[str, float] | Names
    chat: float | str | None
    sample_size: str | int
    starts: int | None
    chains: int
    draws: int | None
    warmup: int
    target_accept: float | None
    seed: int
    jobs: int | None
    scheduler: str | None
    out: File | None
    progress: bool | None
    effects: bool  # print long lists of effects too


def _session(
    command: Callable[..., Any],
    spec: File,
    data: Any,
    options: Shared,
    planned: bool | None = False,
    stored: bool = True,
) -> "AbstractContextManager[Session]":
    from msmodel.commands.shared.options import SharedOptions
    from msmodel.commands.shared.session import open_session

    _refuse_unknown(command, options, Shared.__annotations__)
    return open_session(spec, SharedOptions(data, **options), planned, stored)


def _bugs_session(
    command: Callable[..., Any], spec: File, data: Any, options: Shared, nodes: tuple[Names, Names], **for_specs: Any
) -> "AbstractContextManager[BugsSession] | None":
    """None if this is a spec. `nodes` are those to monitor and to approximate."""
    from msmodel.commands.shared.bugs_text import bugs_text

    if (text := bugs_text(spec)) is None:
        if any(nodes):
            raise InputError("`--monitor` and `--approximate` are for BUGS models, and this is not one")
        return None
    from msmodel.commands.shared.bugs_session import open_bugs_session
    from msmodel.commands.shared.options import SharedOptions

    _refuse_unknown(command, options, Shared.__annotations__)
    for name, value in for_specs.items():
        if value is not None and value is not False:
            raise InputError(f"`--{name}` is for specs, and this is a BUGS model")
    return open_bugs_session(text, SharedOptions(data, **options), *nodes)


def _refuse_unknown(command: Callable[..., Any], options: Mapping[str, Any], shared: Iterable[str]) -> None:
    known = {*inspect.signature(command).parameters, *shared} - {"options"}
    for name, value in options.items():
        if name not in known:
            hint = nearest(name, known)
            if not hint and isinstance(value, str) and "add" in known:
                hint = f'; a formula goes in `add="{name}: {value.lstrip("~ ")}"`'
            raise TypeError(f"`{command.__name__}` has no option `{name}`{hint}")


def _path(file: File | None) -> Path | None:
    if not isinstance(file, str | os.PathLike | None):
        raise InputError(f"a spec can name only a file, not a {type(file).__name__}; save the data first")
    return None if file is None else Path(file)


def check(
    spec: File,
    data: Any = None,
    *,
    symbolic: bool = False,
    history: str | None = None,
    latex: bool = False,
    monitor: Names = None,
    approximate: Names = None,
    **options: Unpack[Shared],
) -> Result:
    """Show the model as understood: its matrices, parameters and priors, and what the data hold.

    `symbolic` multiplies the steps out, `history` adds the probability of that one, and `latex` prints them so.
    """
    if opened := _bugs_session(
        check, spec, data, options, (monitor, approximate), symbolic=symbolic, history=history, latex=latex
    ):
        from msmodel.commands import bugs

        with opened as of_bugs:
            return bugs.check(of_bugs)
    from msmodel.commands import check as command

    with _session(check, spec, data, options, planned=None) as session:
        return command.check(session, symbolic, history, latex)


def fit(
    spec: File,
    data: Any = None,
    *,
    map: bool = False,
    profile: str | Sequence[str] = "boundary",
    predict: Any = None,
    monitor: Names = None,
    approximate: Names = None,
    **options: Unpack[Shared],
) -> Result:
    """Fit one model by maximum likelihood.

    `data` is a file or a data frame. `profile` is `boundary`, `all`, `none` or names of parameters. `predict` is a data
    frame of covariates, or names one, or maps it to values, as in `{"wing": [85, 90, 95]}`.
    """
    if opened := _bugs_session(fit, spec, data, options, (monitor, approximate), predict=predict):
        from msmodel.commands import bugs

        with opened as of_bugs:
            return bugs.fit(of_bugs, map, profile)
    from msmodel.commands import fit as command

    with _session(fit, spec, data, options) as session:
        return command.fit(session, map, profile, predict)


def rank(
    spec: File,
    data: Any = None,
    *,
    criterion: str = "qaicc",
    average: bool = False,
    chat_range: str | Sequence[float] | None = None,
    predict: Any = None,
    **options: Unpack[Shared],
) -> Result:
    """Fit the candidate models and rank them by QAICc, or by DIC, WAIC or LOO.

    `.models` is the table, `.best` the first model's own result, and `.fits` each one's. Predictions are averaged.
    """
    from msmodel.commands import rank as command

    with _session(rank, spec, data, options) as session:
        return command.rank(session, criterion, average, chat_range, predict)


def sample(
    spec: File,
    data: Any = None,
    *,
    checks: bool = False,
    predict: Any = None,
    monitor: Names = None,
    approximate: Names = None,
    **options: Unpack[Shared],
) -> Result:
    """Sample one model's posterior by MCMC.

    `.estimates` summarises it, and `.posterior` holds the draws for ArviZ.
    """
    if opened := _bugs_session(sample, spec, data, options, (monitor, approximate), checks=checks, predict=predict):
        from msmodel.commands import bugs

        with opened as of_bugs:
            return bugs.sample(of_bugs)
    from msmodel.commands import sample as command

    with _session(sample, spec, data, options) as session:
        return command.sample(session, checks, predict)


def compare(spec: File | Sequence[Result], data: Any = None, **options: Unpack[Shared]) -> Result:
    """Test nested models: two by likelihood ratio, three by analysis of deviance too.

    Give a spec with `model=[...]`, or a list of results of `fit`.
    """
    from msmodel.commands import compare as command

    if not isinstance(spec, str | os.PathLike):
        return command.compare_results(spec)
    with _session(compare, spec, data, options) as session:
        return command.compare(session)


def gof(
    spec: File,
    data: Any = None,
    *,
    bootstrap: int | None = None,
    pool: Names = None,
    ignore: Names = None,
    without: Names = None,
    by: Names = None,
    **options: Unpack[Shared],
) -> Result:
    """Test goodness of fit, and estimate c-hat."""
    from msmodel.commands import gof as command

    with _session(gof, spec, data, options) as session:
        return command.gof(session, bootstrap, {"pool": pool, "ignore": ignore, "without": without, "by": by})


def decode(spec: File, data: Any = None, *, values: str | None = None, **options: Unpack[Shared]) -> Result:
    """Give each animal's most likely path, and the probability of each state on each occasion."""
    from msmodel.commands import decode as command

    with _session(decode, spec, data, options) as session:
        return command.decode(session, values)


def project(
    spec: File,
    data: Any = None,
    *,
    values: str | None = None,
    size: float | None = None,
    years: int | None = None,
    cohort: str | int | None = None,
    age: float | None = None,
    start: str | None = None,
    at: Mapping[str, Any] | Names = None,
    by: Names = None,
    pool: Names = None,
    without: Names = None,
    dead: Names = None,
    **options: Unpack[Shared],
) -> Result:
    """Follow a cohort by age and state, with its life expectancy and age-by-stage matrix.

    `values` is `fit`, `posterior` or `given`.
    """
    from msmodel.commands import project as command

    choices = {"size": size, "years": years, "cohort": cohort, "age": age, "start": start, "at": at}
    planned = values == "given" or (values is None and bool(options.get("given")))
    with _session(project, spec, data, options, planned) as session:
        return command.project(session, values, choices | {"by": by, "pool": pool, "without": without, "dead": dead})


def code(spec: File, data: Any = None, *, force: bool = False, **options: Unpack[Shared]) -> str:
    """Write one model's likelihood as a short Python module that needs only numpy and scipy.

    Returns its text. It has `NAMES`, `FITTED` and `loglik(coefficients)`; `out` is its file.
    """
    from msmodel.commands import code as command

    with _session(code, spec, data, options, stored=False) as session:
        return command.code(session, force)


def simulated_files(
    spec: File, data: Any = None, *, values: str | None = None, force: bool = False, **options: Unpack[Shared]
) -> dict[str, tuple[list[Record], str]]:
    from msmodel.commands import simulate as command

    with _session(simulate, spec, data, options, planned=values in (None, "given"), stored=False) as session:
        return command.simulate(session, values, force)


def simulate(
    spec: File, data: Any = None, *, values: str | None = None, force: bool = False, **options: Unpack[Shared]
) -> "pandas.DataFrame | dict[str, pandas.DataFrame]":
    """Simulate data from given values, a fit or a posterior.

    Returns a data frame, or one for each file name if the model observes several files. `out` is a file or a folder.
    """
    frames = {
        name: frame(records)
        for name, (records, _) in simulated_files(spec, data, values=values, force=force, **options).items()
    }
    for each in frames.values():
        each.attrs["simulated"] = True
    return next(iter(frames.values())) if len(frames) == 1 else frames


def study(
    spec: File,
    data: Any = None,
    *,
    truth: str | None = None,
    vary: Mapping[str, Any] | Names = None,
    replicates: int | None = None,
    method: str | None = None,
    criterion: str | None = None,
    rarefy: str | None = None,
    parts: str | Sequence[int] | None = None,
    **options: Unpack[Shared],
) -> Result:
    """Simulate over a grid of true values and refit: bias, coverage, error, and how often each model wins."""
    from msmodel.commands import study as command

    choices = {"truth": truth, "vary": vary, "replicates": replicates, "method": method, "criterion": criterion}
    with _session(study, spec, data, options, planned=True) as session:
        return command.study(session, choices | {"rarefy": rarefy, "parts": parts})


def residency_table(
    maps: Any = None,
    *,
    beyond: str = "suitable",
    random: int | None = None,
    grid: str = "10x6",
    replicates: int = 1,
    unsuitable: str | Sequence[float] | None = None,
    seed: int = 1,
    out: File | None = None,
    force: bool = False,
) -> tuple[list[Record], str]:
    from msmodel.dispersal import command

    with gathered_notes() as notes:
        records, text = (
            command.from_maps(maps, beyond, notes)
            if random is None
            else command.from_random(random, grid, replicates, unsuitable, seed)
        )
    if out is not None:
        write_new(Path(out) if Path(out).suffix else Path(out) / "residency.csv", text, force)
    return records, text


def residency(maps: Any = None, **options: Any) -> "pandas.DataFrame":
    """Turn a map of territories, or one for each year, into a look-up table of residency.

    `maps` is a file or a data frame, a list of files, or a dict by year. The options are those of the command.
    """
    _refuse_unknown(residency, options, inspect.signature(residency_table).parameters)
    return frame(residency_table(maps, **options)[0])


def import_esurge(
    files: File | Sequence[File],
    data: File | None = None,
    *,
    ages: int | None = None,
    out: File | None = None,
    force: bool = False,
) -> str:
    """Turn E-SURGE's .out, .def, .pat, shortcut and covariate files into a spec.

    Returns its text.
    """
    from msmodel.commands.import_esurge import import_files

    paths = [Path(files)] if isinstance(files, str | os.PathLike) else list(map(Path, files))
    target = None if out is None else Path(out) if Path(out).suffix else Path(out) / "model.msm"
    with gathered_notes() as notes:
        text = import_files(paths, _path(data), ages, target.parent if target else Path(), notes)
    if target is not None:
        write_new(target, text, force)
    return text


def new(name: str | None = None, data: File | None = None, *, out: File | None = None, force: bool = False) -> Path:
    """Start a study: copy a spec from the library with its example data, or propose one for your file.

    Returns the path of the spec.
    """
    from msmodel.commands.new import library

    with gathered_notes() as notes:
        return library.new(name, _path(out), _path(data), force, notes)


def report(
    run: File,
    *,
    out: File | None = None,
    figures: File | None = None,
    figure_format: str = "png",
    effects: bool = False,
) -> Path:
    """Make one self-contained HTML page from a stored run.

    Returns its path.
    """
    from msmodel.commands import report as command

    return command.report(Path(run), _path(out), _path(figures), figure_format, effects)


def load(run: File) -> dict[str, Result]:
    """The results of a stored run, by name."""
    from msmodel.commands import report as command

    return command.load(Path(run))
