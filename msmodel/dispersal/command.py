"""`residency`."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from msmodel.dispersal.maps import read_map
from msmodel.dispersal.residency import random_residency, residency, yearly_residency
from msmodel.errors import InputError, Kind, Note, Span
from msmodel.language.options import number_series
from msmodel.records import Record
from msmodel.report.datafiles import data_text


def _by_year(maps: Any) -> dict[str, Any]:
    """A map's year is given as `1990=FILE` or `1990..1994=FILE`, or stands in its file name. A lone map needs none."""
    if isinstance(maps, Mapping):
        return {str(year): source for year, source in maps.items()}
    sources = list(maps) if isinstance(maps, list | tuple) else [maps]
    found = {}
    for source in sources:
        named = re.fullmatch(r"([0-9]{1,4}(?:\.\.[0-9]{1,4})?)=(.+)", source) if isinstance(source, str) else None
        if named:
            years, source = [f"{year:g}" for year in number_series([named[1]], None)], named[2]
        elif len(sources) == 1:
            return {"": source}
        else:
            years = (
                re.findall(r"(?<![0-9])[0-9]{4}(?![0-9])", Path(source).stem)
                if isinstance(source, str | os.PathLike)
                else []
            )
            if len(years) != 1:
                raise InputError(f"which year is the map {source} for? Write it as in `1990={source}`")
        for year in years:
            if year in found:
                raise InputError(f"there are two maps for {year}")
            found[year] = source
    return dict(sorted(found.items(), key=lambda pair: int(pair[0])))


def from_maps(maps: Any, beyond: str, notes: list[Note]) -> tuple[list[Record], str]:
    if beyond not in ("suitable", "unsuitable"):
        raise InputError(f"`--beyond` is `suitable` or `unsuitable`, not `{beyond}`")
    sources = _by_year([] if maps is None else maps)
    if not sources:
        raise InputError("`residency` needs a map, or `--random` for simulated ones")
    areas = {
        year: read_map(Path(source) if isinstance(source, str | os.PathLike) else source, notes)
        for year, source in sources.items()
    }
    suitable = beyond == "suitable"
    records = residency(areas[""], suitable) if "" in areas else yearly_residency(areas, suitable)
    if records != (residency(areas[""], not suitable) if "" in areas else yearly_residency(areas, not suitable)):
        message = f"some rings run off the map, where the ground is taken as {beyond}; `--beyond` sets that"
        notes.append(Note(Kind.DATA, message))
    years = [int(year) for year in areas if year.isdecimal()]
    if len(years) > 1 and (gaps := sorted(set(range(min(years), min(max(years), min(years) + 9999))) - set(years))):
        message = (
            f"there is no map for {gaps[0]}, so a look-up would give its default there; `1990..1994=FILE` repeats a map"
        )
        notes.append(Note(Kind.DATA, message))
    for record in records:
        record |= {
            key: int(record[key])
            for key in ("site", "time")
            if record.get(key, "").isdecimal() and record[key][0] != "0"
        }
    source = "Simulated maps" if any(area.simulated for area in areas.values()) else "Maps"
    return records, data_text(
        records, f"{source} turned into residency by msmodel. dist is the distance less 1; a row left out is 0."
    )


def from_random(sites: int, grid: str, replicates: int, unsuitable: Any, seed: int) -> tuple[list[Record], str]:
    shape = re.fullmatch(r"([0-9]{1,3}) *[x×] *([0-9]{1,3})", grid)
    if shape is None or replicates < 1 or seed < 0:
        raise InputError(
            "random maps need a `--grid` such as `10x6`, 1 or more `--replicates`, and a `--seed` of 0 or more"
        )
    words = unsuitable.replace(",", " ").split() if isinstance(unsuitable, str) else list(map(str, unsuitable or ()))
    records = random_residency(
        sites, (int(shape[1]), int(shape[2])), replicates, number_series(words, Span("--unsuitable")), seed
    )
    return records, data_text(
        records, f"Simulated by msmodel: residency on random maps of {sites} sites in {grid} cells, seed {seed}."
    )
