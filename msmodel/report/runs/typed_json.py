"""Dataclasses to JSON's types and back, by their annotations. Nothing is pickled, so a stored run is safe to open."""

import functools
import math
from dataclasses import fields, is_dataclass
from enum import Enum
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

_hints = functools.cache(get_type_hints)


def encoded(value: Any) -> Any:
    """JSON has no infinity and no arrays, so those become small objects."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else {"@float": str(value)}
    if isinstance(value, np.ndarray):
        return {"@array": encoded(value.ravel().tolist()), "shape": value.shape, "type": value.dtype.name}
    if isinstance(value, dict):
        return {key: encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encoded(item) for item in value]
    if isinstance(value, frozenset):
        return sorted(value)
    if is_dataclass(value):
        return {field.name: encoded(getattr(value, field.name)) for field in fields(value)}
    return value.value if isinstance(value, Enum) else value


def decoded(kind: Any, value: Any) -> Any:
    """Raises a LookupError, TypeError or ValueError if the value is not of that kind."""
    arguments = get_args(kind)
    if value is None:
        return None
    if isinstance(kind, UnionType):
        others = [argument for argument in arguments if argument is not NoneType]
        return decoded(others[0] if len(others) == 1 else Any, value)
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{field.name: decoded(_hints(kind)[field.name], value[field.name]) for field in fields(kind)})
    if isinstance(value, list):
        items = [decoded(arguments[0] if arguments else Any, item) for item in value]
        return {tuple: tuple, frozenset: frozenset}.get(get_origin(kind), list)(items)
    if isinstance(value, dict):
        if "@float" in value:
            return float(value["@float"])
        if "@array" in value:
            return np.array(decoded(list, value["@array"]), value["type"]).reshape(value["shape"])
        key_kind, item_kind = arguments or (str, Any)
        return {key_kind(key): decoded(item_kind, item) for key, item in value.items()}
    return kind(value) if isinstance(kind, type) and issubclass(kind, Enum) else value


def decoded_fields(kind: type, document: dict[str, Any], given: dict[str, Any]) -> Any:
    """A dataclass, some of whose fields are `given` and not stored."""
    stored = [field.name for field in fields(kind) if field.name not in given]
    return kind(**given, **{name: decoded(_hints(kind)[name], document[name]) for name in stored})
