"""The state of a run, and the file that lets it go on after an interruption.

A checkpoint only saves time. Whatever is wrong with one becomes a warning, and the run goes on.
"""

import json
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.host.atomic import replacing_file
from nlrm_cli.kernels.arrays import FactorPair
from nlrm_cli.kernels.factors import Svd
from nlrm_cli.model.objective import Objective
from nlrm_cli.options.settings import Settings
from nlrm_cli.solver.method import State, transposed
from nlrm_cli.solver.run_checks import check_factors, check_state, require
from nlrm_cli.storage.fingerprint import fingerprint

CHECKPOINT_VERSION = 2
_HEADER = "nlrm_checkpoint"
# A zip file names its first member here, so that even a damaged checkpoint shows whose it is.
_FIRST_NAME_AT = 30
_FIRST_NAMES = (b"nlrm_checkpoint.npy", b"state_u.npy")
# Saving takes at most about a twentieth of the run, and a quick run saves once a second.
_WORK_PER_SAVE = 20
_LEAST_SECONDS_BETWEEN = 1.0
# Version 1 knew no other objective than this.
_PLAIN = {"--loss": "frobenius", "--shrink": None}


class Norms(NamedTuple):
    """Of one iterate X."""

    residual: float  # ‖A - X‖
    negative: float  # ‖min(X, 0)‖


History = tuple[Norms, ...]


class Run(NamedTuple):
    """All that the loop needs to go on, and so all that a checkpoint holds."""

    method: str  # whose state this is. Empty: only `u` and `v` are known.
    state: State
    history: History
    svd_residual: float
    shrink: float = 0.0
    strictness: float = 1.0  # which falls each time that the lift costs too much
    from_nmf: bool = False  # whether this is the second run, which starts from an NMF
    best: tuple[Svd, str] | None = None  # the best answer of an earlier run, and its solver
    start_cut_short: bool = False  # whether the SVD has yet to be finished

    def factors(self, rank: int) -> FactorPair:
        return self.state["u"][:, :rank].astype(float), self.state["v"][:, :rank].astype(float)


class Checkpoint:
    """With no path in the settings, it does nothing."""

    def __init__(self, objective: Objective, rank: int, settings: Settings) -> None:
        self.name = settings.checkpoint and os.fspath(settings.checkpoint)
        self.warnings: list[str] = []
        self._objective = objective
        self._rank = rank
        self._due = 0.0
        self._flipped = objective.a.flipped
        if self.name:
            shrink = settings.shrink
            self._identity = {
                "data": fingerprint(objective.a),
                "--rank": int(rank),
                "--method": settings.method,
                "--tol": float(settings.tol),
                "--seed": int(settings.seed),
                "--loss": objective.loss.name,
                "--shrink": None if shrink is None else float(shrink),
            }

    def load(self) -> Run | None:
        if self.name and (obstacle := _obstacle(self.name)):
            self._give_up(obstacle)
        if not self.name or not os.path.exists(self.name):
            return None
        try:
            with open(self.name, "rb") as file, np.lib.npyio.NpzFile(file) as stored:
                header = json.loads(str(stored[_HEADER]))
                if not (reason := self._mismatch(header)):
                    return self._checked(self._run(header, stored))
        except MemoryError:
            raise
        except Exception:  # a damaged zip file raises errors of many types
            reason = "is damaged"
        self.warnings.append(f"{self.name}: this checkpoint {reason}, so the run started afresh")
        return None

    def save(self, run: Run) -> None:
        if self.name and (obstacle := _obstacle(self.name)):
            self._give_up(obstacle)
        if not self.name:
            return
        began = time.perf_counter()
        header = {"version": CHECKPOINT_VERSION, "identity": self._identity}
        header |= run._asdict() | {"state": list(run.state), "best": run.best and run.best[1]}
        header |= {"flipped": bool(self._flipped), "history": None}
        arrays: dict[str, Any] = {_HEADER: json.dumps(header)}
        arrays |= {f"state_{name}": array for name, array in run.state.items()}
        arrays |= (
            {f"best_{name}": x for name, x in run.best[0]._asdict().items()} if run.best else {}
        )
        try:
            with (
                replacing_file(Path(os.path.realpath(self.name))) as draft,
                draft.open("wb") as file,
            ):
                np.savez(file, **arrays, history=np.reshape(run.history, (-1, 2)))
        except OSError as error:
            self._give_up(f"a checkpoint cannot be written here ({error.strerror or error})")
        now = time.perf_counter()
        self._due = now + max(_WORK_PER_SAVE * (now - began), _LEAST_SECONDS_BETWEEN)

    def save_if_due(self, run: Run) -> None:
        if time.perf_counter() >= self._due:
            self.save(run)

    def _give_up(self, reason: str) -> None:
        self.warnings.append(f"{self.name}: {reason}. Progress was not saved; change --checkpoint")
        self.name = None

    def _mismatch(self, header: dict[str, Any]) -> str | None:
        stored = _PLAIN | header["identity"]
        if header["version"] == 1 and self._identity["--shrink"] == 0:
            stored["--shrink"] = 0
        for name, value in self._identity.items():
            if stored[name] != value:
                other = "other data" if name == "data" else f"{name} {stored[name]}, not {value}"
                return f"was made with {other}"
        return None

    def _run(self, header: dict[str, Any], stored: Any) -> Run:
        turned = header["flipped"] != self._flipped
        state = {name: stored[f"state_{name}"] for name in header["state"]}
        history = tuple(map(Norms._make, stored["history"].tolist()))
        run = Run("", transposed(state) if turned else state, history, header["svd_residual"])
        if header["version"] == 1:  # its methods are gone, but its factors serve
            return run._replace(state={name: run.state[name].astype(float) for name in "uv"})
        best = header["best"] and Svd(*(stored[f"best_{name}"] for name in Svd._fields))
        return run._replace(
            **{key: header[key] for key in ("method", "shrink", "strictness", "from_nmf")},
            start_cut_short=header.get("start_cut_short", False),
            best=best and (Svd(*best[::-1]) if turned else best, header["best"]),
        )

    def _checked(self, run: Run) -> Run:
        check_state(run.state, run.method, self._objective, self._rank)
        require(run.method != "alternating" or self._identity["--method"] == "alternating")
        sizes = np.array([run.svd_residual, run.shrink, *np.ravel(run.history)])
        require(sizes.dtype == float and ((sizes >= 0) & (sizes < 1e100)).all())
        require(all(np.shape(step) == (2,) for step in run.history))
        require(0 < run.strictness <= 1)
        if run.best:
            u, s, v = run.best[0]
            require(s.ndim == 1 and (s >= 0).all() and isinstance(run.best[1], str))
            check_factors(u * s, v, self._objective, self._rank)
        return run


def _obstacle(path: str) -> str | None:
    if not os.path.isdir(os.path.dirname(os.path.realpath(path))):
        return "a checkpoint cannot be written here, since there is no such folder"
    if os.path.exists(path) and not is_checkpoint(path):
        return "this is not an nlrm checkpoint, so it was left alone"
    return "a newer nlrm wrote this checkpoint, so it was left alone" if _is_newer(path) else None


def is_own_checkpoint(path: str | os.PathLike[str]) -> bool:
    """Say whether this release may replace or remove it."""
    return is_checkpoint(path) and not _is_newer(path)


def _is_newer(path: str | os.PathLike[str]) -> bool:
    with suppress(Exception), open(path, "rb") as file, np.lib.npyio.NpzFile(file) as stored:
        return bool(json.loads(str(stored[_HEADER]))["version"] > CHECKPOINT_VERSION)
    return False


def is_checkpoint(path: str | os.PathLike[str]) -> bool:
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            head = file.read(2**12)
            file.seek(max(os.path.getsize(path) - 2**12, 0))
            return head.startswith(_FIRST_NAMES, _FIRST_NAME_AT) or (
                head.startswith(b"PK") and _FIRST_NAMES[0] in file.read()
            )
    except OSError:
        return False
