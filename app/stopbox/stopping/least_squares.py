"""Linear least squares: plain, and as a ridge regression that sets its own penalty."""

import numpy as np

from stopbox.runtime.arrays import Floats

RANK_TOLERANCE = 1e-13
"""An eigenvalue below this share of the largest is the rounding of a Gram matrix."""
PENALTIES = np.logspace(-4, 3, 15)
"""From far less than one path's worth to more than any small sample can overcome."""
FREE_TERMS = 2
"""The constant and the first input are not shrunk: every gain has a level and a slope."""
MAX_LEVERAGE = 0.99
"""A path that alone sets a term would otherwise be left with no prediction at all."""


def whitener(gram: Floats) -> Floats:
    """A matrix that makes functions with this Gram matrix orthonormal, less the redundant ones.

    The functions are brought to one size first, so that their units do not decide what is dropped.
    """
    sizes = np.sqrt(np.diag(gram))
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = values > RANK_TOLERANCE * max(values[-1], 1)
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T / sizes)


def least_squares(gram: Floats, moments: Floats) -> Floats:
    """The coefficients that solve the normal equations, even if some functions are redundant."""
    root = whitener(gram)
    return np.asarray(root.T @ (root @ moments))


def ridge(design: Floats, targets: Floats, paths: int) -> tuple[Floats, Floats]:
    """The coefficients of `design[term, column]`, and each column's prediction without its path.

    Column j belongs to path j % `paths`. A column of zeros stands for no observation. The penalty
    is averaged over `PENALTIES`, weighted by their marginal likelihoods.
    """
    to_basis = whitener(design[:FREE_TERMS] @ design[:FREE_TERMS].T)
    basis = to_basis @ design[:FREE_TERMS]
    overlaps, base = design[FREE_TERMS:] @ basis.T, basis @ targets
    rest, errors = design[FREE_TERMS:] - overlaps @ basis, targets - base @ basis
    sizes, axes = np.linalg.eigh(rest @ rest.T)
    rotated = axes.T @ rest
    moments = rotated @ errors
    inverses = 1 / (np.maximum(sizes, 0) + PENALTIES[:, None])
    unexplained = np.maximum(errors @ errors - inverses @ moments**2, 1e-300)
    likelihoods = np.log(PENALTIES[:, None] * inverses).sum(axis=1) / 2
    likelihoods -= (np.count_nonzero(design[0]) - len(basis)) * np.log(unexplained) / 2
    weights = np.exp(likelihoods - likelihoods.max())
    inverse = weights @ inverses / weights.sum()
    shrunk = axes @ (inverse * moments)
    coefficients = np.concatenate([(base - shrunk @ overlaps) @ to_basis, shrunk])
    roots = np.vstack([basis, np.sqrt(inverse)[:, None] * rotated])
    return coefficients, targets - _left_out(roots, targets - coefficients @ design, paths)


def _left_out(roots: Floats, errors: Floats, paths: int) -> Floats:
    """The errors of a fit whose hat matrix is roots' roots, with each path's columns left out."""
    if len(errors) == paths:
        return np.asarray(errors / (1 - np.minimum((roots * roots).sum(axis=0), MAX_LEVERAGE)))
    blocks = np.ascontiguousarray(roots.reshape(len(roots), -1, paths).T)
    kept = np.eye(blocks.shape[1]) - MAX_LEVERAGE * blocks @ blocks.transpose(0, 2, 1)
    return np.asarray(np.linalg.solve(kept, errors.reshape(-1, paths).T[..., None]).T.ravel())
