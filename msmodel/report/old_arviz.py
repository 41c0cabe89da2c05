"""Draws that ArviZ 0.x takes too. It is all that Python 3.11 gets, and it knows only its own `InferenceData`.

That class is abstract enough to have a `DataTree` registered as one of its kind. ArviZ then calls `groups()` on
the tree, and expects each group to be a `Dataset`.
"""

import importlib.metadata
import warnings
from typing import Any

import xarray


class _Paths(tuple[str, ...]):
    """A tree's `groups` is a tuple of paths; ArviZ calls it for the names."""

    def __call__(self) -> list[str]:
        return [path.lstrip("/") for path in self if path != "/"]


class _Group(xarray.Dataset):
    """A dataset that also answers as the node of a tree."""

    __slots__ = ()

    def to_dataset(self, inherit: bool = True) -> xarray.Dataset:
        return xarray.Dataset(self.data_vars, self.coords, self.attrs)

    dataset = ds = property(to_dataset)


class _Tree(xarray.DataTree):
    __slots__ = ()

    @property
    def groups(self) -> _Paths:
        return _Paths(super().groups)

    def __getitem__(self, key: str) -> Any:
        item = super().__getitem__(key)
        if isinstance(item, xarray.DataTree) and not item.is_root:
            return _Group(item.dataset.data_vars, item.dataset.coords, item.attrs)
        return item

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name in self.children:
            return self[name]
        return super().__getattr__(name)


def for_installed_arviz(tree: xarray.DataTree) -> xarray.DataTree:
    """The tree itself, unless an ArviZ before 1.0 is installed."""
    try:
        if not importlib.metadata.version("arviz").startswith("0."):
            return tree
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it announces version 1 as it loads
            import arviz
    except ImportError:
        return tree
    arviz.InferenceData.register(_Tree)
    return _Tree(children=tree.children)
