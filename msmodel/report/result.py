"""What every analysis returns."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msmodel.errors import InputError, nearest
from msmodel.records import frame, plain
from msmodel.report.export import export, tables_of
from msmodel.report.files import json_text, write_file
from msmodel.report.tables import Document, sections
from msmodel.report.terminal import sections_text

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class Result:
    """Its attributes are the keys of the command's JSON: tables as pandas data frames, the rest as plain values."""

    def __init__(
        self, document: Document, fitted: Any = None, folder: Path | None = None, inputs: Sequence[Path] = ()
    ) -> None:
        self._document: Document = plain(document)
        self._fitted, self._folder, self._inputs = fitted, folder, inputs

    def __getattr__(self, name: str) -> Any:
        document = self.__dict__.get("_document", {})
        if name not in document:
            raise AttributeError(f"this result has no `{name}`{nearest(name, document)}")
        value = document[name]
        if name == "best" and value is not None:
            return Result(value, self._fitted, self._folder, self._inputs)
        words = ("warnings", "errors", "advice", "reused", "without", "added", "start_deviances")
        is_table = isinstance(value, list) and name not in words and all(isinstance(row, dict) for row in value)
        return frame(value) if is_table else value

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._document]

    def __repr__(self) -> str:
        return sections_text(sections(self._document))

    def _repr_html_(self) -> str:
        from msmodel.report.page import fragment

        return fragment(sections(self._document))

    @property
    def table(self) -> "pandas.DataFrame":
        """The main table: the estimates of a fit, the models of a ranking, and so on."""
        return frame(next(iter(tables_of(self._document).values()), []))

    @property
    def posterior(self) -> "xarray.DataTree":
        """The draws of `sample`, as ArviZ takes them."""
        from msmodel.report import netcdf

        if hasattr(self._fitted, "draws"):
            return netcdf.draws_tree(self._fitted)
        name = (self._document.get("best") or self._document).get("draws_file")
        if self._folder is None or name is None:
            raise InputError("only `sample` has draws")
        path = self._folder / "fits" / Path(name).name
        try:
            return netcdf.read_tree(path)
        except (OSError, ValueError):
            raise InputError(f"the draws in {path} are missing or damaged; run `sample` again") from None

    def to_json(self) -> str:
        return json_text(self._document)

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Writes the tables as `.csv`, `.xlsx`, `.tex` or `.json`, or the draws as `.nc`. Returns the files."""
        if Path(path).suffix.lower() != ".nc":
            return export(self._document, Path(path), self._inputs)
        from msmodel.report.netcdf import netcdf_bytes

        write_file(Path(path), netcdf_bytes(self.posterior))
        return [Path(path)]

    def figures(self) -> "dict[str, Figure]":
        """Matplotlib figures by name: one for each parameter, and `diagram`, `traces`, `fate` and so on."""
        from msmodel.report.figures import figures_of

        sampled = (self._document.get("best") or self._document)["command"] == "sample"
        return figures_of(self._document, self.posterior if sampled else None)
