"""What every analysis returns."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from msmodel.errors import InputError, nearest
from msmodel.records import Record, frame, plain
from msmodel.report.effects import readable_sections
from msmodel.report.export import export, tables_of
from msmodel.report.files import json_text, write_file
from msmodel.report.tables import Document
from msmodel.report.terminal import sections_text

if TYPE_CHECKING:
    import numpy
    import pandas
    import xarray
    from matplotlib.figure import Figure


class Fits(Protocol):
    """The fits behind a result, by the names of their models."""

    def all(self) -> Mapping[str, Any]: ...

    def document(self, name: str) -> Document: ...

    def covariance(self, name: str) -> "numpy.ndarray": ...

    def predictions(self, document: Document, wanted: Any) -> list[Record]: ...


class Result:
    """Its attributes are the keys of the command's JSON: tables as pandas data frames, the rest as plain values."""

    def __init__(
        self,
        document: Document,
        fits: Fits | None = None,
        folder: Path | None = None,
        inputs: Sequence[Path] = (),
        all_effects: bool = False,
    ) -> None:
        self._document: Document = plain(document)
        self._fits, self._folder, self._inputs = fits, folder, inputs
        self._all_effects = all_effects

    def __getattr__(self, name: str) -> Any:
        document = self.__dict__.get("_document", {})
        if name not in document:
            raise AttributeError(f"this result has no `{name}`{nearest(name, document)}")
        value = document[name]
        if name == "best" and value is not None:
            return Result(value, self._fits, self._folder, self._inputs, self._all_effects)
        words = (
            "warnings",
            "approximations",
            "remarks",
            "errors",
            "advice",
            "reused",
            "without",
            "added",
            "with_effects",
            "lagged",
            "likelihood",
            "start_deviances",
        )
        is_table = isinstance(value, list) and name not in words and all(isinstance(row, dict) for row in value)
        return frame(value) if is_table else value

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._document]

    def __repr__(self) -> str:
        return sections_text(readable_sections(self._document, self._all_effects))

    def _repr_html_(self) -> str:
        from msmodel.report.page import fragment

        return fragment(readable_sections(self._document, self._all_effects))

    @property
    def table(self) -> "pandas.DataFrame":
        """The main table: the estimates of a fit, the models of a ranking, and so on."""
        return frame(next(iter(tables_of(self._document).values()), []))

    @property
    def _model(self) -> Document:
        """The document of the one model that is shown: for a ranking, the best."""
        return self._document.get("best") or self._document

    @property
    def _fitted(self) -> Any:
        is_fit = self._fits is not None and self._model["command"] in ("fit", "sample")
        return self._fits_for("").all()[self._model["name"]] if is_fit else None

    def _fits_for(self, what: str) -> Fits:
        if self._fits is None or self._model["command"] not in ("fit", "sample"):
            raise InputError(f"only the results of `fit`, `sample` and `rank` have {what}")
        return self._fits

    @property
    def fits(self) -> dict[str, "Result"]:
        """Each model's own result by its name, the best first. A model that failed has none."""
        fits = self._fits_for("fits")
        if self._document["command"] != "rank":
            return {self._model["name"]: self}
        shared = {key: self._document[key] for key in ("version", "seed")}
        names = [row["name"] for row in self._document["models"] if row["name"] in fits.all()]
        return {
            name: Result(fits.document(name) | shared, fits, None, self._inputs, self._all_effects) for name in names
        }

    @property
    def covariance(self) -> "pandas.DataFrame":
        """Of the `coefficients`, in their order and labelled as `phi:sex(male)`. A ranking gives its best model's."""
        import pandas

        matrix = self._fits_for("a covariance").covariance(self._model["name"])
        labels = [f"{record['name']}:{record['at']['term']}" for record in self._model["coefficients"]]
        return pandas.DataFrame(matrix, labels, labels)

    def predict(self, covariates: Any) -> "pandas.DataFrame":
        """Each parameter at each row of a data frame of covariates; for a ranking, averaged over the models.

        A number that is not given is held at its mean, and a factor is shown at every level. In place of the frame
        there can be a file, or what `predict=` takes.
        """
        return frame(plain(self._fits_for("predictions").predictions(self._document, covariates)))

    @property
    def posterior(self) -> "xarray.DataTree":
        """The draws of `sample`, as ArviZ takes them."""
        from msmodel.report.old_arviz import for_installed_arviz

        return for_installed_arviz(self._draws())

    def _draws(self) -> "xarray.DataTree":
        from msmodel.report import netcdf

        if self._model["command"] != "sample":
            raise InputError("only `sample` has draws")
        name = self._model.get("draws_file")
        if self._folder is None or name is None:
            return netcdf.draws_tree(self._fitted)
        path = self._folder / "fits" / Path(name).name
        try:
            return netcdf.read_tree(path)
        except (OSError, ValueError):
            raise InputError(f"the draws in {path} are missing or damaged; run `sample` again") from None

    def to_json(self, full: bool = False) -> str:
        """`full` adds the printed `text`, and any `covariance`, `samples` of a posterior and `fits` of a ranking."""
        return json_text(self._full() if full else self._document)

    def _full(self) -> Document:
        document = self._document | {"text": repr(self)}
        if document["command"] == "rank":
            return document | {"fits": {name: fit._full() for name, fit in self.fits.items()}}
        if document["command"] not in ("fit", "sample"):
            return document
        more = {"covariance": self._fits_for("a covariance").covariance(document["name"])}
        if document["command"] == "sample":
            from msmodel.report.netcdf import labelled_draws

            return document | more | {"samples": labelled_draws(self._draws())}
        return document | more

    def save(self, path: str | os.PathLike[str]) -> list[Path]:
        """Writes the tables as `.csv`, `.xlsx`, `.tex` or `.json`, or the draws as `.nc`. Returns the files."""
        if Path(path).suffix.lower() != ".nc":
            return export(self._document, Path(path), self._inputs)
        from msmodel.report.netcdf import netcdf_bytes

        write_file(Path(path), netcdf_bytes(self._draws()))
        return [Path(path)]

    def figures(self) -> "dict[str, Figure]":
        """Matplotlib figures by name: one for each parameter, and `diagram`, `traces`, `fate` and so on."""
        from msmodel.report.figures import figures_of

        return figures_of(self._document, self._draws() if self._model["command"] == "sample" else None)
