"""What a spec for repeated visits needs, and no reading of the file alone would ask for."""

from pathlib import Path

from msmodel.commands.new.designs import first_look
from msmodel.commands.new.draft import Draft, path_text
from msmodel.data.advice import Question
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import names_site
from msmodel.data.cells.values import whole_code
from msmodel.data.guess.periods import period_choices
from msmodel.data.histories import Histories
from msmodel.errors import InputError

_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
_MOST_NEIGHBOURS, _LARGEST_NEIGHBOUR = 50, 1_000_000  # files, and bytes


def add_sites(draft: Draft, histories: Histories) -> None:
    """A file of detections needs the table of all its sites, which usually lies beside it."""
    if histories.unit != "site" or histories.format != "sightings" or histories.origin.lists_misses:
        return
    found = _site_tables(draft.data, histories)
    lines = tuple(f"sites {path_text(str(path))}" for path in found)
    if len(found) == 1 and found[next(iter(found))]:
        draft.add(lines[0], f"only detections have rows, and {next(iter(found)).name} lists all their sites")
    elif found or histories.seen.all():
        reason = "only detections have rows, so another file must list the sites that had none"
        draft.take(Question(reason, (*(lines or ['sites "stations.csv"']), "")), on_trial=lines[0] if lines else "")


def _site_tables(data: Path, histories: Histories) -> dict[Path, bool]:
    """The files that list every one of these sites, about once each; and whether under the same header."""
    sites = set(map(whole_code, [] if histories.animals is None else histories.animals.tolist()))
    paths = [path for path in sorted(data.parent.iterdir()) if path.suffix.lower() in _TABLES and path.is_file()]
    paths = [path for path in paths if not path.samefile(data) and path.stat().st_size < _LARGEST_NEIGHBOUR]
    found: dict[Path, bool] = {}
    for path in paths[:_MOST_NEIGHBOURS]:
        try:
            columns = first_look(path).columns
        except InputError:
            continue
        for column in columns:
            is_same = fold(column.name) == fold(histories.origin.animal)
            is_list = len(column.sample) <= 2 * len(column.values)
            has_all = (is_same or names_site(column.name)) and sites <= set(map(whole_code, column.values))
            if has_all and (is_list or period_choices([other for other in columns if other.is_dates])[1]):
                found[path] = found.get(path, False) or (is_same and is_list)
    return found


def add_visits(draft: Draft, histories: Histories) -> None:
    """For a design with visits in periods, where the file shows none."""
    count = len(histories.occasions)
    sizes = sorted((size for size in range(2, count // 2 + 1) if not count % size), key=lambda size: abs(size - 3))
    lines = [f"visits {size}" for size in sizes] or [f"visits {count // 2}, {count - count // 2}"]
    reason = f"the file does not show how its {count} occasions make periods; give the visits in each, as in `2, 4, 3`"
    draft.take(Question(reason, tuple(lines)))
