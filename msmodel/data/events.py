"""The events of each animal, as positions in the spec's list of events."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from msmodel import limits
from msmodel.data.header import Grid
from msmodel.data.values import is_missing
from msmodel.errors import InputError, Problems, Span, listing
from msmodel.language.options import Options

NOT_SAMPLED = -1
NOT_RECOVERED = -2  # the occasion after the last live-dead pair, when nobody looks for live animals

Locate = Callable[[int, int], Span]


def read_symbols(grid: Grid, places: list[int], events: Sequence[str], options: Options) -> tuple[np.ndarray, Locate]:
    """An animals × occasions array of the codes as written."""
    if len(places) > 1:
        limits.OCCASIONS.check(len(places), Span(grid.sheet.name))
        symbols = np.array([[row.cells[place][:20] for place in places] for row in grid.rows])

        def locate(row: int, occasion: int) -> Span:
            return grid.sheet.span(grid.rows[row], places[occasion])

        for symbol in np.unique(symbols).tolist():
            if symbol in events or symbol == ".":
                continue
            if re.fullmatch("[0-9]+[.,]0+", symbol):
                symbols[symbols == symbol] = re.split("[.,]", symbol)[0]
            elif is_missing(symbol):
                if "blank" not in options:
                    advice = f"add `blank {events[0]}` if it means not seen, or `blank .` if it means not sampled"
                    raise InputError(f"this occasion is blank; {advice}", locate(*np.argwhere(symbols == symbol)[0]))
                symbols = np.where(symbols == symbol, str(options.word("blank", (events[0], "."))), symbols)
        return symbols, locate
    histories = _even(grid, places[0], options)
    limits.OCCASIONS.check(len(histories[0]), Span(grid.sheet.name))
    symbols = np.array(histories).view("U1").reshape(len(histories), -1)
    return symbols, lambda row, occasion: grid.sheet.span(grid.rows[row], places[0], occasion)


def _even(grid: Grid, place: int, options: Options) -> list[str]:
    histories = ["".join(cell.split()) for cell in grid.column(place)]
    problems = Problems()
    for row, history in zip(grid.rows, histories, strict=True):
        if re.fullmatch(r"[0-9]([.,][0-9]+[eE]\+?|[eE]\+)[0-9]+", history):
            message = f"a spreadsheet turned this history into the number {history}, and its digits are lost"
            problems.add(f"{message}; format the column as text and enter it again", grid.sheet.span(row, place))
        elif not history:
            problems.add("the history is empty", grid.sheet.span(row))
    problems.check()
    lengths = Counter(map(len, histories))
    longest = max(lengths)
    declared = len(options.words("occasions")) * (2 if options.word("format") == "live-dead" else 1)
    stripped = all(history.isdigit() and (history[0] != "0" or history == "0") for history in histories)
    if options.word("zeros", ("restore",)):
        return [history.zfill(max(longest, declared)) for history in histories]
    if len(lengths) > 1 and stripped and (len(lengths) > 2 or lengths[longest] < 0.75 * len(histories)):
        short = next(row for row, history in zip(grid.rows, histories, strict=True) if len(history) < longest)
        raise InputError(
            f"the histories have {min(lengths)} to {longest} occasions and none starts with 0, as when a spreadsheet"
            f" removes leading zeros; if so, add `zeros restore` and `occasions 1..{longest}`",
            grid.sheet.span(short, place),
        )
    usual = declared if declared in lengths else lengths.most_common(1)[0][0]
    hint = "; if a spreadsheet removed leading zeros, add `zeros restore`" if stripped and usual == longest else ""
    for row, history in zip(grid.rows, histories, strict=True):
        if len(history) != usual:
            message = f"this history has {len(history)} occasions, but the others have {usual}{hint}"
            problems.add(message, grid.sheet.span(row, place))
    problems.check()
    return histories


def encode(symbols: np.ndarray, events: Sequence[str], locate: Locate, problems: Problems) -> np.ndarray:
    codes = np.full(symbols.shape, -9, dtype=np.int16)
    codes[symbols == "."] = NOT_SAMPLED
    for code, event in enumerate(events):
        codes[symbols == event] = code
    for row, occasion in np.argwhere(codes == -9)[:50].tolist():
        message = f"`{symbols[row, occasion]}` at occasion {occasion + 1} is not an event"
        problems.add(f"{message}; the events are {listing(events)}", locate(row, occasion))
    return codes


def encode_live_dead(
    symbols: np.ndarray, events: Sequence[str], locate: Locate, options: Options, problems: Problems
) -> tuple[np.ndarray, int]:
    """K pairs become K + 1 occasions: a death in interval j is an event at occasion j + 1."""
    if symbols.shape[1] % 2:
        message = f"live-dead histories come in pairs, but this one has {symbols.shape[1]} characters"
        raise InputError(message, locate(0, symbols.shape[1] - 1))
    live, dead = symbols[:, ::2], symbols[:, 1::2]
    found = ~np.isin(dead, (events[0], "0", "."))
    recovery = _recovery(set(np.unique(live).tolist()), set(np.unique(dead[found]).tolist()), events, options)
    codes = encode(live, events, lambda row, pair: locate(row, 2 * pair), problems)
    codes = np.column_stack([codes, np.full(len(codes), NOT_RECOVERED, dtype=np.int16)])
    for row, pair in np.argwhere(found & ~np.isin(dead, ("1", events[recovery])))[:50].tolist():
        problems.add(f"the dead half of a pair is 0 or 1, not `{dead[row, pair]}`", locate(row, 2 * pair + 1))
    for row, pair in np.argwhere(found & (codes[:, 1:] > 0))[:50].tolist():
        problems.add(f"found dead in interval {pair + 1}, but seen alive after it", locate(row, 2 * pair + 2))
    # A dot for the live half leaves the search for dead animals standing.
    codes[:, 1:][(codes[:, 1:] == NOT_SAMPLED) & (dead != ".")] = NOT_RECOVERED
    codes[:, -1][dead[:, -1] == "."] = NOT_SAMPLED
    codes[:, 1:][found] = recovery
    return codes, recovery


def _recovery(live: set[str], dead: set[str], events: Sequence[str], options: Options) -> int:
    spare = [event for event in events[1:] if event not in live]
    chosen = options.word("recovery", spare) if spare else None
    named = [event for event in spare if event in dead] or spare
    if chosen is None and len(named) != 1:
        advice = f"add `recovery {spare[-1]}`" if spare else "add one to `events`, with a code that no live event has"
        raise InputError(f"which event stands for found dead? To settle it, {advice}", options.span("format"))
    return events.index(chosen or named[0])
