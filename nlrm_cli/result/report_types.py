"""The keys of each report, for editors and type checkers. A report is a plain dictionary.

`docs/results.md` says what each key means.
"""

from typing import Any, Literal, NotRequired, TypedDict

from nlrm_cli.options.model import Axis, LossName, ScaleName
from nlrm_cli.options.parts import FractionsName, SelectName


class LossReport(TypedDict):
    name: LossName
    value: float | None
    lower_bound: float | None


class ModelReport(TypedDict):
    loss: LossName
    uncertainty: str | None
    weights: str | None
    scale: ScaleName
    normalize: bool
    normalize_to: float | None
    log1p: bool
    axis: Axis | None
    shrink: float


class PoorLine(TypedDict):
    index: int
    label: str | None
    r_squared: float


class PoorlyFitted(TypedDict):
    rows: int
    columns: int
    worst_rows: list[PoorLine]
    worst_columns: list[PoorLine]
    hidden_by_large: Axis | None


class RankChoice(TypedDict):
    method: Literal["cross_validation", "target_residual", "aic"]
    rank: int
    reason: str
    curve: list[dict[str, Any]]
    held_out_share: NotRequired[float]
    folds: NotRequired[int]
    flat: NotRequired[bool]
    warnings: NotRequired[list[str]]
    target_residual: NotRequired[float]


class _AnyReport(TypedDict):
    schema_version: int
    nlrm_version: str
    command: str
    input: dict[str, Any]
    model: ModelReport
    warnings: list[str]
    files: NotRequired[list[str]]


class _RunReport(_AnyReport):
    method: str
    tol: float
    seed: int
    converged: bool
    stop_reason: Literal["tolerance", "max_iter", "time_limit"]


class _RankReport(_RunReport):
    rank: int
    residual_over: Literal["all entries", "observed entries"]
    iterations: int
    seconds: dict[str, float]


class _FitReport(_RankReport):
    rank_choice: RankChoice | None
    relative_residual: float
    residual: float
    loss: LossReport
    expected_q: float | None
    poorly_fitted: PoorlyFitted
    layout: NotRequired[dict[str, Any]]
    worst_rows: NotRequired[list[dict[str, Any]]]
    worst_columns: NotRequired[list[dict[str, Any]]]


class ApproximateReport(_FitReport):
    effective_rank: int
    solver: Literal["svd", "active-set", "proximal", "alternating", "hals"]
    svd_relative_residual: float | None
    lower_bound: float | None
    lower_bound_method: Literal["direct", "randomized"] | None
    optimality_gap: float | None
    min_entry: float
    singular_values: list[float]
    scaled_singular_values: list[float] | None
    relative_residuals: list[float]
    resumed_at: int | None
    history: list[dict[str, float]]


class Part(TypedDict):
    share: float
    top: list[str]
    stability: float | None
    copy_of: int | None
    name: str
    known: int | None
    batch: str | None
    match: str | None
    cosine: float | None
    samples: int
    share_interval: NotRequired[list[float]]
    pinned_down: NotRequired[bool]


class NlrmBeside(TypedDict):
    relative_residual: float
    loss: LossReport
    lower_bound: float | None
    lower_bound_method: Literal["direct", "randomized"] | None


class PartsReport(_FitReport):
    parts: list[Part]
    nlrm: NlrmBeside
    axis_assumed: bool
    min_volume: bool
    starts: int
    refits: int
    known: str | None
    select: SelectName | None
    name_by: str | None
    purest: bool
    intervals: bool
    variable_features: int | None
    batch: str | None
    fractions: FractionsName
    sample_cosines: NotRequired[list[float]]
    poorly_explained: NotRequired[dict[str, Any]]
    fractions_by: NotRequired[dict[str, Any]]
    tie_breaker: Literal["min_volume"] | None


class SpectrumReport(_RankReport):
    singular_values: list[float]
    scaled_singular_values: list[float] | None
    relative_residuals: list[float]
    shares: list[float]
    suggested_rank: int | None
    cross_validation: RankChoice | None


class ComparisonReport(_RunReport):
    ranks: list[int]
    starts: int
    baseline_max_iter: int
    results: list[dict[str, Any]]


class TransformReport(_AnyReport):
    axis: Axis
    rank: int
    samples: int
    relative_residual: float
    sample_residuals: list[float]
    loss: LossReport
    matched_by: Literal["label", "position"]
    missing_features: list[str]
    unused_features: list[str]
