"""The solve without PETSc: `pcstrum.factorize` in SciPy's Krylov methods, steered by the same options."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy
import scipy.sparse.linalg as spla
from scipy.linalg import norm

import pcstrum
from pcstrum._policy.options import DECLARATIONS, Flag, PathName
from pcstrum._tools.petsc_options import DEFAULTS, OUR_PC, Options, uses_our_pc
from pcstrum._tools.solvers.solver import FAILED_SET_UP, Attempt, Solver
from pcstrum._tools.terminal import complain

_PREFIX = "pc_hssmf_"
_METHODS = ("gmres", "fgmres", "cg", "bcgs", "preonly")
_DEFAULTS = DEFAULTS | {"ksp_atol": "0", "ksp_gmres_restart": "30"}
_RTOL = "rtol" if "rtol" in inspect.signature(spla.gmres).parameters else "tol"  # renamed in SciPy 1.12


class _Stop(Exception):
    pass


class ScipySolver(Solver):
    _factors: Any = None

    def _set_up(self, options: Options) -> None:
        options = _DEFAULTS | options
        self._kind = options["ksp_type"]
        if not uses_our_pc(options):
            raise ValueError(f"-pc_type {options['pc_type']} needs a PETSc that can hold this system")
        if self._kind not in _METHODS:
            raise ValueError(f"-ksp_type is {self._kind!r}, but SciPy serves only for {', '.join(_METHODS)}")
        self.method = f"SciPy {scipy.__version__}, {self._kind}"
        self.rtol, self.atol = (_number(options, name, float, 0) for name in ("ksp_rtol", "ksp_atol"))
        self._most, self._restart = (
            _number(options, name, int, 1) for name in ("ksp_max_it", "ksp_gmres_restart")
        )
        keywords = keywords_of(options)
        self.stats = None
        try:
            if self._factors:
                self._factors.refactor(self._problem.matrix, **keywords)
            else:
                self._factors = pcstrum.factorize(self._problem.matrix, **keywords)
            self.stats = self._factors.stats
        except (np.linalg.LinAlgError, MemoryError) as error:
            complain(f"factorization failed: {str(error) or 'out of memory'}")

    def _iterate(self, b: np.ndarray, watch: Callable[[float], bool]) -> Attempt:
        b = b.astype(np.result_type(b, self._problem.matrix.dtype))
        if not self.stats:
            return Attempt(np.full_like(b, np.inf), 0, FAILED_SET_UP)
        if self._kind == "preonly" or not b.any():
            return Attempt(self._factors.solve(b), int(b.any()), "CONVERGED_ITS")
        iterations = 0

        def count(residual: float) -> None:
            nonlocal iterations
            iterations += 1
            if watch(residual) or not np.isfinite(residual):
                raise _Stop

        watch(1.0)
        try:
            with np.errstate(all="ignore"):
                x, info = self._krylov(b, count)
        except _Stop:
            x, info = np.zeros_like(b), -1
        reason = "DIVERGED_ITS" if info > 0 else "DIVERGED_BREAKDOWN" if info else "CONVERGED_RTOL"
        return Attempt(x, iterations, reason)

    def _krylov(self, b: np.ndarray, count: Callable[[float], None]) -> tuple[np.ndarray, int]:
        A, solve = self._problem.matrix, self._factors.solve
        limits = {_RTOL: self.rtol, "atol": self.atol, "maxiter": self._most}
        if self._kind in ("cg", "bcgs"):
            method = spla.cg if self._kind == "cg" else spla.bicgstab
            M, size = spla.LinearOperator(A.shape, solve, dtype=b.dtype), norm(b)
            return method(
                A, b, M=M, callback=lambda x: count(float(np.linalg.norm(b - A @ x)) / size), **limits
            )
        # Preconditioned from the right, so that the residuals are the true ones.
        AM = spla.LinearOperator(A.shape, lambda y: A @ solve(y), dtype=b.dtype)
        y, info = spla.gmres(AM, b, restart=self._restart, callback=count, callback_type="legacy", **limits)
        return solve(y), info

    def unused(self, options: Options) -> list[str]:
        known = _DEFAULTS | OUR_PC | {"ksp_norm_type": "", "ksp_pc_side": ""}
        return [name for name in options if name not in known and not name.startswith(_PREFIX)]

    def close(self) -> None:
        self._factors = None


def _number(options: Options, name: str, kind: Callable[[str], Any], least: int) -> Any:
    with suppress(ValueError):
        if least <= (value := kind(options[name])) < np.inf:
            return value
    raise ValueError(f"-{name} is {options[name]!r}, but must be a number from {least} up")


def keywords_of(options: Options) -> dict[str, Any]:
    """Those of `factorize` that stand for these PETSc options."""
    ours = (name for name in options if name.startswith(_PREFIX))
    keywords = {name.removeprefix(_PREFIX): _keyword_value(name, options[name]) for name in ours}
    if options.get("ksp_type") == "preonly" and not keywords.keys() & {
        "rtol",
        "switch_level",
        "min_separator",
    }:
        keywords.setdefault("compression", "none")
    return keywords


def _keyword_value(name: str, text: str) -> Any:
    domain = getattr(DECLARATIONS.get(name.removeprefix(_PREFIX)), "domain", None)
    if isinstance(domain, PathName):
        return text
    if isinstance(domain, Flag):
        return text.lower() not in ("0", "false", "no", "off")
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.lower()
