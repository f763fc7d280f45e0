"""MUMPS and PARDISO at their best, and the flexible GMRES(30) that they precondition.

MUMPS needs python-mumps, linked to a MUMPS that has METIS; PARDISO needs the mkl wheel.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp

Apply = Callable[[np.ndarray], np.ndarray]
RESTART = 30


class Mumps:
    def __init__(self, facts: dict, blr: float = 0, lean: bool = False) -> None:
        import mumps

        self.context, self.facts, self.blr, self.lean = mumps.Context(), facts, blr, lean

    def factorization(self, a: sp.csr_matrix) -> Callable[[], None]:
        """What is left to do once the matrix is in its own format."""
        context = self.context
        context.set_matrix(a, symmetric=bool(self.facts["symmetric"]))
        control = context.mumps_instance
        if self.blr:
            control.icntl[35], control.icntl[36], control.cntl[7] = 2, 1, self.blr
        if self.lean:  # compressed contribution blocks, and adaptive precision from MUMPS 5.9
            control.icntl[37] = control.icntl[40] = 1

        def factor() -> None:
            if not context.factored:
                context.analyze(ordering="metis")
                if control.infog[7] != 5:
                    sys.exit("this MUMPS lacks METIS")
            context.factor(reuse_analysis=True, pivot_tol=0 if self.facts["definite"] else 0.01)

        return factor

    def apply(self, b: np.ndarray) -> np.ndarray:
        return self.context.solve(b)


class Pardiso:
    def __init__(self, facts: dict) -> None:
        self.mkl = ctypes.CDLL(str(next(Path(sys.prefix, "lib").glob("libmkl_rt.so*"))))
        self.facts, self.phase = facts, 12
        self.handle, self.settings = np.zeros(64, np.int64), np.zeros(64, np.int32)

    def factorization(self, a: sp.csr_matrix) -> Callable[[], None]:
        is_complex, single, has_diagonal = a.dtype.kind == "c", a.dtype.char in "fF", a.diagonal().all()
        self.kind = 13 if is_complex else 11
        if self.facts["symmetric"] or self.facts.get("hermitian"):
            self.kind = 6 if is_complex else 2 if self.facts["definite"] else -2
            self.kind = -4 if self.facts.get("hermitian") else self.kind
            upper, diagonal = sp.triu(a, format="coo"), np.arange(a.shape[0])  # it wants the whole diagonal
            places = np.r_[upper.row, diagonal], np.r_[upper.col, diagonal]
            a = sp.csr_matrix((np.r_[upper.data, np.zeros(len(diagonal), a.dtype)], places))
        self.a, tiny = a.sorted_indices(), 6 if single else 13 if self.kind in (11, 13) else 8
        matched = not has_diagonal  # and 2: 3 is threaded METIS
        for number, value in {
            1: 1,
            2: 3,
            10: tiny,
            11: matched,
            13: matched,
            21: 1,
            28: single,
            35: 1,
        }.items():
            self.settings[number - 1] = value

        def factor() -> None:
            self.call(self.phase, np.zeros(a.shape[0], a.dtype))
            self.phase = 22

        return factor

    def apply(self, b: np.ndarray) -> np.ndarray:
        return self.call(33, b)

    def call(self, phase: int, b: np.ndarray) -> np.ndarray:
        a, x, error = self.a, np.empty_like(b), np.zeros(1, np.int32)
        matrix = self.kind, phase, len(b), a.data, a.indptr, a.indices
        given = self.handle, 1, 1, *matrix, 0, b.size // len(b), self.settings, 0, b, x, error
        arrays = [each if isinstance(each, np.ndarray) else np.array([each], np.int32) for each in given]
        self.mkl.pardiso(*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
        if error[0]:
            raise RuntimeError(f"PARDISO error {error[0]}")
        return x


def scales(a: sp.csr_matrix) -> tuple[np.ndarray, np.ndarray]:
    """R and C, such that each row and column of R A C has a largest entry of about 1."""

    def largest(moduli: sp.csr_matrix, weights: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(moduli.data * weights[moduli.indices], moduli.indptr[:-1])

    rows, columns, by_rows, by_columns = np.ones(a.shape[0]), np.ones(a.shape[0]), abs(a), abs(a).T.tocsr()
    for _ in range(8):
        in_rows, in_columns = largest(by_rows, columns), largest(by_columns, rows)
        rows, columns = np.sqrt(rows / in_rows), np.sqrt(columns / in_columns)
    return rows, columns


def equilibrated(a: sp.csr_matrix, single: bool) -> tuple[sp.csr_matrix, Callable[[Apply], Apply]]:
    """R A C with the same pattern, and what turns a solve with it into a solve with A."""
    rows, columns = scales(a)
    dtype = ("FD" if a.dtype.kind == "c" else "fd")[not single]

    def unscaled(solve: Apply) -> Apply:
        def apply(b: np.ndarray) -> np.ndarray:
            size = np.abs(scaled := rows * b.T).max()
            return (size * columns * solve((scaled / size).astype(dtype).T).T).T

        return apply

    values = a.data * np.repeat(rows, np.diff(a.indptr)) * columns[a.indices]
    return sp.csr_matrix((values.astype(dtype), a.indices, a.indptr)), unscaled


def fgmres(
    a: sp.csr_matrix, b: np.ndarray, apply: Apply, tolerance: float, most: int
) -> tuple[np.ndarray, int]:
    x, steps, goal, before = np.zeros_like(b), 0, tolerance * np.linalg.norm(b), np.inf
    basis, directions = np.empty((RESTART + 1, len(b)), b.dtype), np.empty((RESTART, len(b)), b.dtype)
    while goal < (size := np.linalg.norm(r := b - a @ x)) < 0.9 * before and steps < most:
        basis[0], hessenberg, before = r / size, np.zeros((RESTART + 1, RESTART), b.dtype), size
        for k in range(1, RESTART + 1):
            directions[k - 1] = apply(basis[k - 1])
            w, steps = a @ directions[k - 1], steps + 1
            for _ in range(2):
                parts = (basis[:k] @ w.conj()).conj()
                w -= parts @ basis[:k]
                hessenberg[:k, k - 1] += parts
            hessenberg[k, k - 1] = np.linalg.norm(w)
            basis[k] = w / (hessenberg[k, k - 1] or 1)
            q, upper = np.linalg.qr(hessenberg[: k + 1, :k], "complete")
            if size * abs(q[0, k]) < 0.9 * goal:
                break
        x += np.linalg.solve(upper[:k], size * q[0, :k].conj()) @ directions[:k]
    return x, steps
