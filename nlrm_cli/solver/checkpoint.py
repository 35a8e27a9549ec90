"""The state of a run, and the file that lets it go on after an interruption."""

import json
import os
import time
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nlrm_cli.atomic import replacing_file
from nlrm_cli.errors import InputError, OutputError
from nlrm_cli.matrix.base import Matrix
from nlrm_cli.matrix.fingerprint import fingerprint
from nlrm_cli.settings import Settings
from nlrm_cli.solver.method import State, transposed

CHECKPOINT_VERSION = 1
_HEADER = "nlrm_checkpoint"
# Saving takes at most about a twentieth of the run, and a quick run saves once a second.
_WORK_PER_SAVE = 20
_LEAST_SECONDS_BETWEEN = 1.0


class Run(NamedTuple):
    state: State
    history: tuple[tuple[float, float], ...]  # (residual, negative part) at each iteration
    svd_residual: float
    strictness: float = 1.0  # the share of the tolerance that the negative part must reach


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str], a: Matrix, rank: int, settings: Settings):
        self.path = Path(path)
        if not os.access(self.path.parent, os.W_OK) or self.path.is_dir():
            raise OutputError(f"{self.path}: a checkpoint cannot be written here; choose a file")
        self._identity = {
            "data": fingerprint(a),
            "--rank": int(rank),
            "--method": settings.method,
            "--tol": float(settings.tol),
            "--seed": int(settings.seed),
        }
        self._due, self._flipped = 0.0, a.flipped

    def load(self) -> Run | None:
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
                header = json.loads(str(stored[_HEADER]))
                self._check(header)
                state = {name: stored[f"state_{name}"] for name in header["state"]}
                state = state if header["flipped"] == self._flipped else transposed(state)
                history = tuple(map(tuple, stored["history"].tolist()))
                return Run(state, history, header["svd_residual"], header["strictness"])
        except InputError:
            raise
        except (zipfile.BadZipFile, KeyError, ValueError, TypeError, EOFError):
            raise self._refusal("is not an nlrm checkpoint, or is damaged") from None

    def save(self, run: Run) -> None:
        began = time.perf_counter()
        header = {
            "version": CHECKPOINT_VERSION,
            "identity": self._identity,
            "flipped": bool(self._flipped),
            "state": list(run.state),
            "svd_residual": run.svd_residual,
            "strictness": run.strictness,
        }
        arrays: dict[str, Any] = {f"state_{name}": array for name, array in run.state.items()}
        arrays |= {_HEADER: json.dumps(header), "history": np.reshape(run.history, (-1, 2))}
        with replacing_file(self.path) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)
        now = time.perf_counter()
        self._due = now + max(_WORK_PER_SAVE * (now - began), _LEAST_SECONDS_BETWEEN)

    def save_if_due(self, run: Run) -> None:
        if time.perf_counter() >= self._due:
            self.save(run)

    def _check(self, header: dict[str, Any]) -> None:
        if header["version"] > CHECKPOINT_VERSION:
            raise self._refusal(f"has format {header['version']}, from a newer nlrm")
        for name, value in self._identity.items():
            stored = header["identity"][name]
            if stored != value:
                other = "other data" if name == "data" else f"{name} {stored}, not {value}"
                raise self._refusal(f"was made with {other}")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self.path}: this file {reason}; remove it or change --checkpoint")
