"""Turn what a caller holds into the bytes of a file, without importing NumPy or pandas."""

import io
import json
import os
import struct
from collections.abc import Mapping
from typing import IO, Any

NPY_MAGIC = b"\x93NUMPY\x01\x00"
NPY_ALIGNMENT = 64
"""The format pads its header to a multiple of this many bytes."""


def open_upload(data: Any, one_series: bool = False) -> IO[bytes]:
    """A file to send. With `one_series`, a flat array is a column of prices."""
    if isinstance(data, str | os.PathLike):
        return open(data, "rb")
    if isinstance(data, bytes | bytearray | memoryview):
        return io.BytesIO(data)
    if hasattr(data, "read"):
        content = data.read()
        return io.BytesIO(content.encode() if isinstance(content, str) else content)
    if hasattr(data, "to_frame"):
        data = data.to_frame()
    if hasattr(data, "iloc"):
        return _parquet(_arrow_table(data))
    if hasattr(data, "__arrow_c_stream__"):
        return _parquet(data)
    if hasattr(data, "__array__"):
        return _npy(data.__array__(), one_series)
    if isinstance(data, list | tuple):
        rows = [[row] if one_series and isinstance(row, int | float) else row for row in data]
        return io.BytesIO(json.dumps(rows, default=_listed).encode())
    raise TypeError(
        f"A {type(data).__name__} cannot be uploaded. Pass a file's name or bytes, an array, "
        "nested lists, or a data frame."
    )


def as_query(options: Mapping[str, object]) -> dict[str, object]:
    """An upload's options as a URL has them: a list of assets is one text, and None is left out."""
    return {
        name: ",".join(map(str, value)) if isinstance(value, list | tuple) else value
        for name, value in options.items()
        if value is not None
    }


def _listed(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"The lists hold a {type(value).__name__}. Pass floats or integers.")
    return value.tolist()


def _npy(array: Any, one_series: bool) -> IO[bytes]:
    if array.dtype.kind not in "fiu":
        raise TypeError(f"The array holds {array.dtype}. Pass floats or integers.")
    shape = (len(array), 1) if one_series and array.ndim == 1 else array.shape
    header = repr({"descr": "<f8", "fortran_order": False, "shape": shape})
    padding = -(len(NPY_MAGIC) + 2 + len(header) + 1) % NPY_ALIGNMENT
    text = f"{header}{' ' * padding}\n".encode()
    numbers = array.astype("<f8", copy=False).tobytes()
    return io.BytesIO(NPY_MAGIC + struct.pack("<H", len(text)) + text + numbers)


def _arrow_table(frame: Any) -> Any:
    """A pandas frame's columns, after its index. pandas' own export would need pyarrow."""
    from arro3.core import Array, DataType, Table

    index = frame.index
    levels = [(name, index.get_level_values(k)) for k, name in enumerate(index.names)]
    names, arrays = [], []
    for name, column in (*levels, *frame.items()):
        if column.dtype.kind in "fiu":
            numbers = column.to_numpy("float64", na_value=float("nan"))
            arrays.append(Array.from_numpy(numbers.copy()))
        else:
            texts = [
                None if gap else _text(v) for v, gap in zip(column, column.isna(), strict=True)
            ]
            arrays.append(Array(texts, DataType.string()))
        names.append("" if name is None else _text(name))
    if index.name is None and type(index).__name__ == "RangeIndex":
        del names[0], arrays[0]
    return Table.from_arrays(arrays, names=names)


def _text(label: object) -> str:
    if isinstance(label, tuple):  # The levels of a column's name.
        return " ".join(filter(None, map(_text, label)))
    return str(getattr(label, "start_time", label)).removesuffix(" 00:00:00")  # Of a Period.


def _parquet(table: Any) -> IO[bytes]:
    from arro3.io import write_parquet

    file = io.BytesIO()
    write_parquet(table, file, dictionary_enabled=False)
    file.seek(0)
    return file
