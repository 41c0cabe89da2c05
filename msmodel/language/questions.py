"""A `?` in place of a value: something that `new` could not tell from the data, and has left to the user."""

import re

from msmodel.errors import Problems
from msmodel.language.source import Source

# Beside other words a `?` may be a value in the data, as in `levels sex = F, M, ?`.
_QUESTION = re.compile(r""""[^"\n]*"|'[^'\n]*'|(?:^|(?<=[;{])) *(\w+):? +(\?)(?= *(?:$|[;}]))""", re.MULTILINE)


def refuse_questions(source: Source) -> None:
    """The choices are in the comment on the same line."""
    problems = Problems()
    for found in _QUESTION.finditer(source.clean):
        if found[2]:
            span = source.span(*found.span(2))
            choices = span.text[span.column :].partition("#")[2].strip()
            advice = f"replace the `?` with one of: {choices}" if choices else "replace the `?` with a value"
            problems.add(f"`{found[1]}` is not settled; {advice}", span)
    problems.check()
