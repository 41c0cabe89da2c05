"""The codes that a file uses for its events, and what their pattern says about its format."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from msmodel.data.advice import spelled
from msmodel.data.cells.header import fold
from msmodel.data.cells.names import ANIMAL_NAMES, HISTORY_NAMES, TIME_NAMES
from msmodel.data.cells.values import is_answer, is_missing, natural_order, whole_code
from msmodel.data.files.sheet import Sheet


def event_codes(sheet: Sheet) -> list[str]:
    """From a column of packed histories, a column of events, or the columns of single characters."""
    rows = [row.cells for row in sheet.rows.take(slice(4))] + [
        row.cells for row in sheet.rows.take(slice(4, None)).sample()
    ]
    width = Counter(map(len, rows)).most_common(1)[0][0]
    rows = [cells for cells in rows if len(cells) == width]
    columns = [[whole_code(cells[place]) for cells in rows] for place in range(width)]
    heads = [set(map(fold, cells[:4])) for cells in columns]
    named = [place for place in range(width) if heads[place].intersection(HISTORY_NAMES)]
    for place in named or range(min(2, width)):
        if not heads[place].intersection(ANIMAL_NAMES + TIME_NAMES) and (found := _packed(columns[place], bool(named))):
            return _in_order(found)
    with_zero: set[str] = set()
    numbered: set[str] = set()
    for cells, head in zip(columns, heads, strict=True):
        below = {cell for cell in cells[min(len(cells) // 2, 6) :] if not is_missing(cell)}
        if head.intersection(("event", "state", "code")) and 1 < len(below) < 12:
            with_zero |= {"0", *below}
        elif below and max(map(len, below)) == 1 and not head.intersection(ANIMAL_NAMES + TIME_NAMES):
            single = {cell for cell in cells[1:] if len(cell) == 1}
            with_zero |= single if "0" in single else set()
            numbered |= single if any(re.fullmatch(r"\w+[0-9]", name) for name in head) else set()
    return _in_order(with_zero or numbered)


def _packed(cells: list[str], named: bool) -> set[str]:
    """The codes in a column of histories, or none if it is not one."""
    cells = [cell for cell in cells if fold(cell) not in HISTORY_NAMES]
    if named and all("," in cell for cell in cells[-3:]):
        return {code.strip() for cell in cells if "," in cell for code in cell.split(",")}
    cells = [cell for cell in cells if len(cell) == len(cells[-1])]
    has_title = len(cells) > 3 and not set(cells[0]) <= set("".join(cells[1:]))
    text = "".join(cells[1:] if has_title else cells)
    packed = cells and len(cells[-1]) > 2 and re.fullmatch(r"[\w.]+", text) and 8 * text.count("0") > len(text)
    return set(text) if named or (packed and len(set(text)) < 10) else set()


def _in_order(found: set[str]) -> list[str]:
    """The first means not seen: 0, or for codes that count from 1 the highest, as in BUGS."""
    if all(is_answer(code) is not None for code in found - {"-", "."}):
        return ["0", "1"]
    codes = sorted(found - {"0", ".", "", " "}, key=natural_order) or ["1"]
    if "0" not in found and len(codes) > 1 and codes == [str(code) for code in range(1, len(codes) + 1)]:
        return [codes[-1], *codes[:-1]]
    return ["0", *codes]


def looks_paired(codes: np.ndarray) -> bool:
    if codes.shape[1] % 2 or codes.shape[1] < 6 or len(codes) < 20:
        return False
    seen = codes > 0
    later: np.ndarray = np.cumsum(seen[:, ::-1], axis=1)[:, ::-1] - seen
    return bool(seen[:, 1:-1:2].sum() >= 10 and not (seen & (later > 0))[:, 1::2].any())


def looks_followed(events: np.ndarray, recovery: int) -> bool:
    """Whether live-dead pairs are more like known fates: nobody dies unseen, and some are seen often."""
    dead = events == recovery
    alive = (events > 0) & ~dead
    return bool(dead.any() and alive[:, :-1][dead[:, 1:]].all() and (alive.sum(axis=1) > 1).mean() > 0.5)


def unseen_last(present: set[str], events: Sequence[str]) -> str | None:
    """The `events` line for codes 1, 2, ..., of which BUGS users make the last "not seen"."""
    codes = [str(code) for code in range(1, len(present - {"."}) + 1)]
    if events[0] != "0" or len(codes) < 2 or set(codes) != present - {"."}:
        return None
    return f"events {spelled(codes[-1], *codes[:-1])}"
