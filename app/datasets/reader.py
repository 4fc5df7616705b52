"""Read an uploaded file into a dataset."""

import io

import numpy as np

from app.datasets import limits
from app.datasets.dataset import Dataset, DatasetInfo, ReadAs
from app.datasets.options import ReadOptions
from app.runtime.schema import Refusal


def read_dataset(body: bytes, options: ReadOptions, content_type: str | None = None) -> Dataset:
    """The paths in a plain CSV file. Raises `Refusal` or `TooLarge`."""
    limits.check_bytes(len(body))
    if not body.strip():
        raise Refusal("body", "The file is empty.")
    try:
        table = np.loadtxt(io.BytesIO(body), delimiter=",", ndmin=2)[:, :, None]
    except ValueError as error:
        raise Refusal("body", str(error)) from error
    limits.check_values(table.size)
    today = table[:, 0].copy() if options.first_is_today else None
    values = np.ascontiguousarray(table[:, int(options.first_is_today) :])
    info = DatasetInfo(
        paths=values.shape[0],
        periods=values.shape[1],
        assets=1,
        has_today=today is not None,
        read_as=ReadAs(format="csv", delimiter="comma"),
    )
    return Dataset(values, today, info)
