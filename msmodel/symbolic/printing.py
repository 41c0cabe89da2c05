"""sympy's expressions as text and as LaTeX, with the factors in the order in which the spec has them."""

from collections.abc import Mapping
from typing import Any

from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter


class _Text(StrPrinter):
    def __init__(self, names: Mapping[Any, str]) -> None:
        super().__init__()
        self.names = names

    def _print_Dummy(self, symbol: Any) -> str:
        return self.names[symbol]


class _Latex(LatexPrinter):
    def __init__(self, names: Mapping[Any, str]) -> None:
        super().__init__({"mat_str": "pmatrix", "mat_delim": ""})
        self.names = names

    def _print_Dummy(self, symbol: Any) -> str:
        return self.names[symbol]


def as_text(expression: Any, names: Mapping[Any, str]) -> str:
    """It is also Python, if the names are."""
    return _Text(names).doprint(expression)


def as_latex(expression: Any, names: Mapping[Any, str]) -> str:
    return _Latex(names).doprint(expression)
