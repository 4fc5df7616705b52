"""Many states as columns: a dict of arrays, or a data frame.

A column is named by its field's dotted path, such as `period` or `variables.owed`. A list is one
column with a further axis, or the columns `prices.0`, `prices.1` and so on. A single value stands
for every state. NaN or None means that a state lacks the field, and pads a list that is short.

No field is known here by name: what each one holds is read from the state's schema.
"""

import datetime
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from stopbox.runtime.arrays import Floats, Ints
from stopbox.runtime.validation import Refusal, require


class _DataFrame(Protocol):
    @property
    def columns(self) -> Any: ...


Frame = TypeVar("Frame", bound=_DataFrame)
"""A data frame of pandas or Polars."""


def are_columns(states: object) -> bool:
    """Whether these are columns, and not one state after another."""
    return isinstance(states, Mapping) or hasattr(states, "columns")


def in_kind(answers: dict[str, NDArray[Any]], states: Any) -> Any:
    """The answers as the states came: a dict, or a frame with the same index."""
    if isinstance(states, Mapping):
        return answers
    index = {"index": states.index} if hasattr(states, "index") else {}
    return type(states)(answers, **index)


class Columns:
    """Every column is held as floats, with the states on its first axis."""

    def __init__(self, states: Any, schema: TypeAdapter[Any]) -> None:
        self._types: dict[str, str] = {}
        self._labels: dict[str, list[Any]] = {}
        """The distinct entries of each column of text or dates, which holds their places here."""
        arrays, items = dict[str, Floats](), dict[str, dict[str, Floats]]()
        for name, values in _named(states):
            field, _, place = name.rpartition(".")
            if place.isdigit() and _type_of(schema, field) == "array":
                self._types[field] = "array"
                items.setdefault(field, {})[place] = _numbers(values, name)
            else:
                self._types[name] = _type_of(schema, name)
                arrays[name] = self._read(values, name)
        sized = {name: len(array) for name, array in arrays.items() if array.ndim}
        sized |= {f"{f}.{k}": len(x) for f in items for k, x in items[f].items() if x.ndim}
        self._count = max(sized.values(), default=1)
        for name, size in sized.items():
            message = f"has {size:,} entries, where another column has {self._count:,}"
            require(size == self._count, f"states.{name}", message)
        for field, parts in items.items():
            require(field not in arrays, f"states.{field}", "is given both whole and in parts")
            arrays[field] = self._stack(parts, field)
        self._arrays = {name: self._full(array, name) for name, array in arrays.items()}

    def __len__(self) -> int:
        return self._count

    def _read(self, values: Any, name: str) -> Floats:
        require(self._types[name], f"states.{name}", "Unknown field")
        message = f"needs a column for each of its parts, named {name}.PART"
        require(self._types[name] != "object", f"states.{name}", message)
        if self._types[name] != "string":
            return _numbers(values, name)
        places, self._labels[name] = _labelled(values, name)
        return places

    def _stack(self, parts: dict[str, Floats], field: str) -> Floats:
        for k in map(str, range(len(parts))):
            require(k in parts, f"states.{field}.{k}", "is missing: a list's columns count from 0")
        columns = [self._full(parts[str(k)], f"{field}.{k}") for k in range(len(parts))]
        alike = len({column.shape for column in columns}) == 1
        require(alike, f"states.{field}", "has columns of different shapes")
        return np.stack(columns, axis=1)

    def _full(self, array: Floats, name: str) -> Floats:
        """With an entry for each state. A number where a list belongs is a list of one."""
        array = array if array.ndim else np.broadcast_to(array, self._count)
        return array[:, None] if array.ndim == 1 and self._types.get(name) == "array" else array

    def state(self, k: int) -> Any:
        """The state at index `k`, as a dict."""
        state: dict[str, Any] = {}
        for name, array in self._arrays.items():
            value = _plain(array[k].tolist(), self._types[name])
            if value is not None:
                *path, last = name.split(".")
                part = state
                for key in path:
                    part = part.setdefault(key, {})
                part[last] = self._labels[name][int(value)] if name in self._labels else value
        return state

    def extremes(self) -> list[int]:
        """A few states that are valid only if all are, as far as types and ranges go.

        They hold each column's least and greatest value, its first gap, its first fraction where
        whole numbers belong, its shortest and longest list, and each of its labels.
        """
        found = set[int]()
        for name, array in self._arrays.items():
            flat = array.reshape(-1)
            if not flat.size:
                found.update(range(min(self._count, 1)))
                continue
            gaps = np.isnan(flat)
            filled = np.where(gaps, flat[gaps.argmin()], flat) if gaps.any() else flat
            places = [gaps.argmax(), filled.argmin(), filled.argmax()]
            if self._types[name] in ("integer", "boolean"):
                places.append((filled != np.rint(filled)).argmax())
            if name in self._labels:
                places += list(np.unique(flat, return_index=True)[1])
            if array.ndim > 1 and gaps.any():
                given = (~gaps).reshape(self._count, -1).sum(axis=1)
                found.update((int(given.argmin()), int(given.argmax())))
            found.update(int(place) // (flat.size // self._count) for place in places)
        return sorted(found if self._arrays else {0})

    def grouped(self, span: range, names: Sequence[str]) -> tuple[Ints, Ints]:
        """The indices of `span`, grouped by these fields, and the size of each group.

        Lists are grouped by their lengths.
        """
        keys = np.zeros(len(span), np.int64)
        for name in self._arrays.keys() & names:
            values = self._arrays[name][span.start : span.stop]
            if values.ndim > 1:
                given = ~np.isnan(values).all(axis=tuple(range(2, values.ndim)))
                values = (given * np.arange(1, given.shape[1] + 1)).max(axis=1, initial=0)
            distinct, places = np.unique(values, return_inverse=True)
            keys = keys * len(distinct) + places
        order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
        ends = np.flatnonzero(np.diff(keys[order], append=-1)) + 1
        return order + span.start, np.diff(ends, prepend=0)

    def replaced(self, name: str, values: Floats) -> "Columns":
        """With other numbers in one of its columns."""
        other = copy(self)
        other._arrays = self._arrays | {name: values}
        return other

    def take(self, name: str, indices: Ints, default: float = math.nan) -> Floats:
        """A field of these states, with `default` wherever it is not given."""
        if name not in self._arrays:
            return np.array(default)
        values = self._arrays[name][indices]
        values[np.isnan(values)] = default
        return values


def _named(states: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Each column by its dotted path. A dict within the dict holds the parts of one field."""
    names = list(states if isinstance(states, Mapping) else states.columns)
    for name in names:
        message = "should be a dict of arrays or a data frame, with columns named by their fields"
        require(isinstance(name, str), "states", message)
        require(names.count(name) == 1, f"states.{prefix}{name}", "names two columns")
        if isinstance(states[name], Mapping):
            yield from _named(states[name], f"{prefix}{name}.")
        else:
            yield prefix + name, states[name]


@cache
def _json_schema(schema: TypeAdapter[Any]) -> dict[str, Any]:
    return schema.json_schema()


def _type_of(schema: TypeAdapter[Any], name: str) -> str:
    """The JSON type of a field, or "" if there is no such field."""
    root = _json_schema(schema)
    node: Any = root
    for key in name.split("."):
        any_key = [*node.get("patternProperties", {}).values(), node.get("additionalProperties")]
        node = node.get("properties", {}).get(key) or any_key[0]
        if not isinstance(node, dict):
            return ""
        while inner := node.get("anyOf") or node.get("oneOf") or node.get("$ref"):
            node = root["$defs"][inner.split("/")[-1]] if isinstance(inner, str) else inner[0]
    return str(node["type"])


def _numbers(values: Any, name: str) -> Floats:
    """As floats. Lists of different lengths are padded with NaN."""
    try:
        array = np.asarray(values)
    except ValueError:  # The lists differ in length.
        array = np.fromiter(values, object)
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    if _is_gap(values):
        return np.array(math.nan)
    if array.dtype.kind != "O" or not array.ndim:
        raise Refusal(f"states.{name}", "should hold numbers")
    cells = array.tolist()
    if {type(cell) for cell in cells} <= {float, int, bool, type(None)}:
        return np.array(cells, float)
    parts = [_numbers(cell, name) for cell in cells]
    shapes = {part.shape for part in parts if part.size and not np.isnan(part).all()}
    require(len({shape[1:] for shape in shapes}) <= 1, f"states.{name}", "mixes several shapes")
    padded = np.full((len(parts), *max(shapes, default=())), math.nan)
    for k, part in enumerate(parts):
        if part.shape in shapes:
            filled: tuple[Any, ...] = (k, *map(slice, part.shape or (1,) * (padded.ndim - 1)))
            padded[filled] = part
    return padded


def _labelled(values: Any, name: str) -> tuple[Floats, list[Any]]:
    """Each entry's place among the distinct ones, and those."""
    array = np.asarray(values, None if hasattr(values, "dtype") else object)
    require(array.ndim <= 1, f"states.{name}", "should hold one entry for each state")
    cells: Iterable[Any] = array.reshape(-1)
    if array.dtype.kind == "O":
        seen: dict[Any, int] = {}
        try:  # Equal instants in different zones can lie on different days.
            keys = [(cell, getattr(cell, "tzinfo", None)) for cell in cells]
            places = np.array([seen.setdefault(key, len(seen)) for key in keys], int)
        except TypeError:
            raise Refusal(f"states.{name}", "should hold one entry for each state") from None
        cells = [cell for cell, _ in seen]
    else:
        cells, places = np.unique(array.reshape(-1), return_inverse=True)
    labels = [_label(cell) for cell in cells]
    gaps = np.array([label is None for label in labels], bool)
    return np.where(gaps[places], math.nan, places).reshape(array.shape), labels


def _label(cell: Any) -> Any:
    """Frames hold a date as its midnight, with no zone."""
    if isinstance(cell, np.generic):
        cell = (cell.astype("datetime64[us]") if cell.dtype.kind == "M" else cell).item()
    if _is_gap(cell):
        return None
    is_date = isinstance(cell, datetime.datetime) and cell.timetz() == datetime.time()
    return cell.date() if is_date else cell


def _is_gap(cell: object) -> bool:
    is_nan = isinstance(cell, float) and math.isnan(cell)
    return cell is None or is_nan or type(cell).__name__ in ("NAType", "NaTType")


def _plain(value: Any, kind: str) -> Any:
    """An entry in the type of its field, where it fits that, or None for a gap."""
    if isinstance(value, list):
        while value and np.isnan(value[-1]).all():
            value.pop()
        return value or None
    if math.isnan(value):
        return None
    if kind == "boolean" and value in (0, 1):
        return bool(value)
    return int(value) if kind == "integer" and value.is_integer() else value
