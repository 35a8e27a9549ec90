"""An answer: its factors, its labels and its report."""

from dataclasses import dataclass, field
from typing import Any

from nlrm_cli.arrays import Array
from nlrm_cli.labels import Labels
from nlrm_cli.version import SCHEMA_VERSION, __version__

Report = dict[str, Any]


def new_report(command: str, **content: Any) -> Report:
    """Plain data that strict JSON can hold."""
    return {
        "schema_version": SCHEMA_VERSION,
        "nlrm_version": __version__,
        "command": command,
    } | content


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """X = (U * s) @ Vt has no negative entry. U and Vt are orthonormal, and s descends."""

    U: Array
    s: Array
    Vt: Array
    report: Report = field(default_factory=dict)
    row_labels: Labels | None = None
    column_labels: Labels | None = None

    def __repr__(self) -> str:
        fit = f"relative_residual={self.relative_residual:.6g}"
        return f"Result(shape={self.shape}, rank={self.rank}, {fit})"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.U), self.Vt.shape[1]

    @property
    def rank(self) -> int:
        return len(self.s)

    @property
    def relative_residual(self) -> float:
        """‖A - X‖ / ‖A‖ in the Frobenius norm, over the observed entries."""
        return float(self.report["relative_residual"])

    @property
    def residual(self) -> float:
        return float(self.report["residual"])

    @property
    def svd_relative_residual(self) -> float | None:
        """That of the truncated SVD, which may go negative. None with missing entries."""
        return self._optional("svd_relative_residual")

    @property
    def lower_bound(self) -> float | None:
        """No nonnegative matrix of this rank has a smaller relative residual."""
        return self._optional("lower_bound")

    @property
    def min_entry(self) -> float:
        return float(self.report["min_entry"])

    @property
    def converged(self) -> bool:
        return bool(self.report["converged"])

    @property
    def stop_reason(self) -> str:
        return str(self.report["stop_reason"])

    @property
    def iterations(self) -> int:
        return int(self.report["iterations"])

    @property
    def warnings(self) -> list[str]:
        return list(self.report["warnings"])

    def _optional(self, key: str) -> float | None:
        return None if self.report[key] is None else float(self.report[key])
