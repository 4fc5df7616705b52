"""Numbers are printed so that they can be read, and typed back."""

import pytest

from stopbox.api.summary import estimate
from stopbox.plots.labels import plain, time_label


@pytest.mark.parametrize(
    ("value", "size", "text"),
    [
        (-4.48793e-09, 10, "0"),
        (18120.04, 0, "18120"),
        (1.5e7, 0, "15000000"),
        (1.234567e-6, 0, "0.00000123457"),
        (0.1234567, 100, "0.1235"),
    ],
)
def test_no_exponent_and_no_noise(value, size, text):
    assert plain(value, size) == text


def test_an_error_that_is_only_rounding_is_left_out():
    assert estimate(-4.5e-9, 1.2e-9, size=10) == "0"
    assert estimate(-0.00001, 0.012, size=10) == "0.000 ± 0.012"


def test_each_time_has_a_label_of_its_own():
    times = [0.0, 1 / 3, 0.4 - 1e-9, 0.4, 0.9998, 1.0]
    labels = [time_label(times, k) for k in range(len(times))]
    assert labels == ["0", "0.333", "0.399999999", "0.4", "0.9998", "1"]
