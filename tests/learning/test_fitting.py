import numpy as np
import pytest

from stopbox.learning.hold.fitting import MARGIN, THINNEST, coverage_of, rounded


def test_rounding_is_that_of_printing():
    random = np.random.default_rng(0)
    values = random.normal(size=2000) * 10.0 ** random.integers(-10, 20, 2000)
    values[:3] = 0, np.inf, -np.inf
    assert rounded(values).tolist() == [float(f"{x:.8g}") for x in values]


def test_coverage_is_the_ellipsoid_of_the_covariance():
    random = np.random.default_rng(0)
    inputs = random.normal(size=(3, 3)) @ random.normal(size=(3, 500)) + 5
    inputs = np.vstack([inputs, 2 * inputs[0]])
    covariance = np.cov(inputs, bias=True)
    covariance += np.diag(THINNEST**2 * covariance.diagonal())
    centre, axes = coverage_of(inputs)
    assert centre == pytest.approx(inputs.mean(axis=1))
    whitened = axes @ covariance @ axes.T
    assert whitened / whitened[0, 0] == pytest.approx(np.eye(4), abs=1e-3)
    furthest = np.linalg.norm(axes @ (inputs - centre[:, None]), axis=0).max()
    assert furthest == pytest.approx(1 / MARGIN, rel=1e-3)
