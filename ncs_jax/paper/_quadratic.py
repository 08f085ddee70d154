"""Proved inequalities about one quadratic form dᵀPd. What is done once is done in exact rational arithmetic."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._enclosure.interval import Interval
from .._model import checks

_exact: Any = np.frompyfunc(Fraction, 1, 1)


def round_up(value: Fraction) -> float:
    near = float(value)
    return near if near >= value else math.nextafter(near, math.inf)


def checked_weight(weight: Any, ndim: int) -> np.ndarray:
    matrix = np.atleast_2d(checks.numbers("weight", weight))
    if matrix.shape != (ndim, ndim):
        raise ValueError(
            f"weight: got shape {np.shape(weight)}. Give a {ndim} × {ndim} matrix, such as np.eye({ndim})."
        )
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise ValueError("weight: the matrix is not symmetric. Give (P + P.T) / 2.")
    if not ((matrix.diagonal() > 1e-100) & (matrix.diagonal() < 1e100)).all():
        raise ValueError("weight: its diagonal must lie between 1e-100 and 1e100. Give a positive definite matrix.")
    return checks.numbers("weight", matrix / 2 + matrix.T / 2)


class Quadratic:
    """Works in coordinates d = Wz in which P is nearly the identity. Any W is sound; a good one is tight."""

    def __init__(self, weight: np.ndarray) -> None:
        refusal = "weight: the matrix is not positive definite, or too near singular to prove so. Give None or np.eye."
        try:
            basis = _exact(np.linalg.inv(np.linalg.cholesky(weight)).T)
        except (np.linalg.LinAlgError, ValueError, OverflowError):
            raise ValueError(refusal) from None
        left = basis.T @ _exact(weight)
        # (1 - skew) I ≤ WᵀPW ≤ (1 + skew) I by Gershgorin's theorem. This also proves that P is definite.
        skew = np.abs(left @ basis - np.eye(len(weight), dtype=int)).sum(axis=1).max()
        if skew > 1e-3:
            raise ValueError(refusal)
        self.skew = round_up(skew)
        self.total = round_up(np.abs(_exact(weight)).sum())  # dᵀPd ≤ total |d|² in the max norm
        # [axis]: d_i² ≤ spans_i dᵀPd, since these bound the diagonal of P's inverse.
        self.spans = np.array([round_up(row @ row / (1 - skew)) for row in basis])
        half = np.multiply.outer(left, basis).transpose(0, 3, 1, 2)
        # Takes a flat Jacobian A to the flat Wᵀ(PA + AᵀP)W. Each entry is rounded once.
        self.lyapunov = (half + half.swapaxes(0, 1)).astype(float).reshape(weight.size, weight.size)
        self.ndim = len(weight)

    def rates(self, jacobian: Interval) -> np.ndarray:
        """[box]: a λ with PA + AᵀP ≤ λP for each A within the finite bounds [box, flat matrix]."""
        n = self.ndim
        error = 4 * (n * n + 4) * np.finfo(float).eps  # more than the relative error of any sum of products below
        mid = jacobian.lo / 2 + jacobian.hi / 2
        radius = jacobian.hi / 2 - jacobian.lo / 2 + error * np.abs(mid)
        centre = (mid @ self.lyapunov.T).reshape(-1, n, n)
        spread = (radius @ np.abs(self.lyapunov).T).reshape(-1, n, n)
        # The eigensolver is not trusted. Whatever Q it gives, Q diag(gaps) Qᵀ is positive semidefinite, so the
        # largest eigenvalue exceeds `top` by no more than the norm of what is left over.
        values, vectors = np.linalg.eigh(centre)
        top = values.max(axis=1)
        scaled, shift = vectors * (top[:, None] - values)[:, None], top[:, None, None] * np.eye(n)
        residual = np.abs(shift - centre - scaled @ vectors.mT)
        rounding = error * (np.abs(shift) + np.abs(centre) + np.abs(scaled) @ np.abs(vectors).mT)
        rest = spread + residual + rounding
        norm = np.minimum(rest.sum(axis=2).max(axis=1), np.sqrt(np.square(rest + 1e-150).sum(axis=(1, 2))))
        bound = top + norm * (1 + error) + 1e-150
        return bound + np.abs(bound) * (2 * self.skew + error)
