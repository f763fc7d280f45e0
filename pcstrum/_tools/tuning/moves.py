"""The steps that the search can take from a trial. Each gives other options, or None if it does not apply."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pcstrum._policy.thresholds import KINDS
from pcstrum._tools.petsc_options import Options
from pcstrum._tools.tuning.trials import Trial

Move = Callable[[Trial], Options | None]

_COMPRESSION, _RTOL, _PRECISION = "pc_hssmf_compression", "pc_hssmf_rtol", "pc_hssmf_precision"
_MIN_SEPARATOR, _LEAF_SIZE = "pc_hssmf_min_separator", "pc_hssmf_leaf_size"
_RUNGS: dict[str, list[float]] = {
    _RTOL: [1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, 0.07, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9],
    _MIN_SEPARATOR: [16, 32, 64, 128, 256, 512, 1024, 2048],
    _LEAF_SIZE: [16, 32, 64, 128, 256],
}
_FEW_ITERATIONS = 5

# A preconditioner keeps an option until it is given another value, so each trial names all.
UNSET: Options = dict.fromkeys([_COMPRESSION, _PRECISION, *_RUNGS], "auto")


def moves(goal: str, is_complex: bool) -> list[Move]:
    """The most promising first."""
    looser, tighter = (partial(_step, _RTOL, way, is_complex) for way in (1, -1))
    sizes = [
        partial(_step, name, way, is_complex) for name in (_MIN_SEPARATOR, _LEAF_SIZE) for way in (-1, 1)
    ]
    randomized = partial(_compress, "randomized", 0.1)
    kinds = [partial(_compress, *choice) for choice in [("scaled", 0.1), ("scaled", 0.01), ("blr", 1e-3)]]
    if goal == "memory":
        return [
            _rescue,
            partial(_store, "half"),
            partial(_store, "single"),
            *kinds,
            looser,
            *sizes,
            randomized,
        ]
    exact = [partial(_exact, precision) for precision in ("single", "double")]
    return [_rescue, _flexible, *exact, *kinds, tighter, looser, *sizes, randomized]


def free_options(move: Move, trial: Trial, fixed: Options) -> Options | None:
    """Where the move leads, without the options that the user has fixed; None if that is nowhere new."""

    def free(options: Options) -> Options:
        return {name: value for name, value in options.items() if name not in fixed}

    options = move(trial)
    if (
        options is None
        or _COMPRESSION in options.keys() & fixed
        and options[_COMPRESSION] != fixed[_COMPRESSION]
    ):
        return None
    return None if free(options) in (trial.options, free(_explicit(trial))) else free(options)


def _explicit(trial: Trial) -> Options:
    """The trial's options with the solver's choices spelled out, so that a move changes just one thing."""
    spelled = {f"pc_hssmf_{name}": str(value) for name, value in trial.chosen.items() if value is not None}
    return trial.options | spelled


def _is_compressed(trial: Trial) -> bool:
    return trial.chosen.get("compression", "none") != "none"


def _rescue(trial: Trial) -> Options | None:
    return None if trial.converged else _exact("double", trial)


def _exact(precision: str, trial: Trial) -> Options:
    return {"ksp_type": "fgmres", _COMPRESSION: "none", _PRECISION: precision}


def _store(precision: str, trial: Trial) -> Options:
    return _explicit(trial) | {_PRECISION: precision}


def _compress(kind: str, rtol: float, trial: Trial) -> Options | None:
    if trial.chosen.get("compression") == kind:
        return None
    return {_COMPRESSION: kind, _RTOL: str(rtol), _PRECISION: "single"}


def _step(name: str, way: int, is_complex: bool, trial: Trial) -> Options | None:
    if not _is_compressed(trial):
        return None
    options, kind = _explicit(trial), KINDS[trial.chosen["compression"]]
    default = {_MIN_SEPARATOR: kind.min_separator[is_complex], _LEAF_SIZE: kind.leaf_size}.get(name, 0)
    now = float(options.get(name) or default)
    beyond = [rung for rung in _RUNGS[name][::way] if (rung - now) * way > 0]
    if not beyond:
        return None
    options[name] = str(beyond[0])
    if beyond[0] == default:  # which may have been tried as `auto`
        del options[name]
    return options


def _flexible(trial: Trial) -> Options | None:
    """FGMRES applies the factors once less than GMRES, for twice the vectors."""
    return trial.options | {"ksp_type": "fgmres"} if trial.iterations <= _FEW_ITERATIONS else None
