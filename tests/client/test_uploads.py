"""What the client makes of arrays and frames is read back exactly."""

import numpy as np
import pandas as pd
import pytest
from arro3.core import Array, Table

from stopbox.uploads import open_upload
from tests.datasets.reading import CUBE, PATHS, read
from tests.datasets.test_history import BOTH, BY_FIELD, CLOSES, ONE, STACKED
from tests.datasets.test_layouts import DAYS, LONG

FRAME = pd.DataFrame(PATHS / 3)
HISTORY = {"layout": "history"}
UNDATED = HISTORY | {"sort_dates": False}

UPLOADS = {
    "array": (PATHS / 3, {}, PATHS / 3),
    "singles in Fortran order": (np.asfortranarray(CUBE, np.float32), {}, CUBE),
    "lists": (PATHS.tolist(), {}, PATHS),
    "a list of arrays": (list(PATHS), {}, PATHS),
    "frame": (FRAME, {}, PATHS / 3),
    "filtered frame": (FRAME.set_axis([7, 2, 40, 11]), {}, PATHS / 3),
    "dates across": (FRAME.set_axis(pd.to_datetime(DAYS), axis=1), {}, PATHS / 3),
    "dates down": (FRAME.T.set_axis(pd.to_datetime(DAYS)), {"layout": "transposed"}, PATHS / 3),
    "long": (LONG, {}, CUBE),
    "long by its index": (LONG.set_index(["path", "period"]), {}, CUBE),
    "arrow": (
        Table.from_pydict({k: Array(v.to_numpy().copy()) for k, v in LONG.items()}),
        {},
        CUBE,
    ),
    "series": (CLOSES.ACME.tz_localize("America/New_York"), HISTORY, ONE[None]),
    "yfinance": (BY_FIELD, HISTORY, BOTH[None]),
    "stacked": (STACKED, HISTORY, BOTH[None]),
    "flat array": (ONE.ravel(), UNDATED, ONE[None]),
    "flat list": (ONE.ravel().tolist(), UNDATED, ONE[None]),
}


@pytest.mark.parametrize("name", UPLOADS)
def test_what_is_uploaded_is_what_is_read(name):
    data, options, expected = UPLOADS[name]
    file = open_upload(data, one_series=options.get("layout") == "history")
    assert read(file.getvalue(), **options).values.tolist() == np.atleast_3d(expected).tolist()


@pytest.mark.parametrize("data", [{"a": 1}, np.array([["1.5"]]), PATHS + 1j])
def test_other_things_are_refused(data):
    with pytest.raises(TypeError, match="Pass"):
        open_upload(data)
