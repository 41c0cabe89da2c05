"""Which columns hold the first and the last day of a period, such as an animal's time under a collar."""

import itertools
from collections.abc import Sequence

from msmodel.data.guess.profile import Profile

START = r"(start|begin|setup|deploy|install|capt|collar|tag|mark|releas|ent[er]|first|found)\w*|set|from|in|on|left"
END = r"(end|stop|retriev|remov|pick|collect|exit|last|fate|censor|final|term)\w*|to|out|off|right"
_NOT_FIELDWORK = r"(birth|born|dob|modif|updat|creat|upload)\w*"
_MOST_CHOICES = 6


def period_choices(columns: Sequence[Profile]) -> tuple[list[tuple[Profile, Profile]], bool]:
    """Pairs of a start and an end, likeliest first; and whether the first is beyond doubt."""

    def score(pair: tuple[Profile, Profile]) -> int:
        start, end = pair
        signs = start.is_called(START) + end.is_called(END) - start.is_called(END)
        return signs - start.is_called(_NOT_FIELDWORK) - end.is_called(_NOT_FIELDWORK)

    pairs = sorted(itertools.permutations(columns, 2), key=lambda pair: (-score(pair), pair[0].place > pair[1].place))
    if len(columns) == 2 and all(column.is_dates for column in columns):
        return pairs, score(pairs[0]) >= 0 and not any(column.is_called(_NOT_FIELDWORK) for column in columns)
    return pairs[:_MOST_CHOICES], bool(pairs) and score(pairs[0]) == 2 > score(pairs[1])
