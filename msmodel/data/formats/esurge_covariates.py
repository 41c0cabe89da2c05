"""E-SURGE's external covariate file: the number of series, their lengths, then the values."""

import itertools
from pathlib import Path

from msmodel import limits
from msmodel.data.cells.values import read_number
from msmodel.errors import InputError, Note, Span
from msmodel.text import decode, read_bytes


def read_series(path: Path, named_at: Span | None, notes: list[Note]) -> list[tuple[float, ...]]:
    numbers: list[float] = []
    lines = decode(read_bytes(path, limits.SPEC_BYTES, named_at), str(path), notes).split("\n")
    for line, text in enumerate(lines, 1):
        for word in text.split():
            number = read_number(word.replace(",", "."))
            if number is None:
                raise InputError(
                    f"`{word}` is not a number", Span(str(path), line, text.find(word) + 1, len(word), text)
                )
            numbers.append(number)
    count = int(numbers[0]) if numbers and 0 < numbers[0] < len(numbers) else 0
    lengths, values = numbers[1 : 1 + count], numbers[1 + count :]
    if not count or sum(lengths) != len(values) or any(length < 1 or length % 1 for length in lengths):
        raise InputError(
            "expected the number of series, then the length of each, then that many values;"
            f" the lengths add up to {sum(lengths):g} and there are {len(values)} values",
            Span(str(path), 1, text=lines[0]),
        )
    ends = [int(sum(lengths[:n])) for n in range(count + 1)]
    return [tuple(values[start:end]) for start, end in itertools.pairwise(ends)]
