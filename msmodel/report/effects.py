"""A hierarchy's results for a reader: what stands at its top first, and long lists of effects only on request."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from msmodel.errors import listing
from msmodel.records import Record
from msmodel.report.algebra import algebra_sections
from msmodel.report.tables import Document, Section, sections

MOST_EFFECTS = 50


def readable_sections(document: Document, all_effects: bool = False) -> list[Section]:
    if "symbolic" in document:
        return list(algebra_sections(document["symbolic"]))
    names = (document.get("best") or document).get("with_effects", ())
    added = [f"with `{statement}`" for statement in document.get("added", ()) if not statement.startswith("models")]
    added += document.get("approximations", ()) if document["command"] != "check" else ()
    added += document.get("remarks", ())
    found: list[Section] = []
    for section in sections(document):
        is_split = names and section.key in ("estimates", "averaged")
        found += _split(section, names, all_effects) if is_split else [section]
    return [replace(found[0], lines=[*added, *found[0].lines]), *found[1:]] if found else []


def _are_effects(records: Sequence[Record], names: Collection[str]) -> list[bool]:
    """Beside `phi` in each year stands its value with the effect at 0, which has fewer indices and is no effect."""
    sizes: dict[str, set[int]] = {}
    for record in records:
        sizes.setdefault(record["name"], set()).add(len(record["at"]))
    found = []
    for record in records:
        counts, size = sizes[record["name"]], len(record["at"])
        found.append(record["name"] in names and size > 0 and (len(counts) == 1 or size > min(counts)))
    return found


def _split(section: Section, names: Collection[str], all_effects: bool) -> Iterator[Section]:
    marked = list(zip(section.records, _are_effects(section.records, names), strict=True))
    top = [record for record, is_effect in marked if not is_effect]
    effects = [record for record, is_effect in marked if is_effect]
    rows = Counter(record["name"] for record in top)
    yield replace(section, records=sorted(top, key=lambda record: rows[record["name"]] > 1))
    counts = Counter(record["name"] for record in effects)
    long = {name: count for name, count in counts.items() if count > MOST_EFFECTS and not all_effects}
    lines = []
    if long:
        left_out = listing(f"{count:,} values of {name}" for name, count in long.items())
        lines = [f"{left_out} are left out; `--effects` shows them, and `--export` and `--json` hold them"]
    if effects:
        yield Section("Values at each level of the hierarchy", [r for r in effects if r["name"] not in long], lines)
