"""`approximate` and `parts` as scikit-learn transformers. Samples are rows."""

import inspect
import math
import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from nlrm_cli.analysis.approximation import approximate
from nlrm_cli.analysis.parts import parts
from nlrm_cli.analysis.result_options import TransformOptions
from nlrm_cli.analysis.transformation import Transformation, held_out_loss, transform
from nlrm_cli.errors import OptionError
from nlrm_cli.host.extras import require
from nlrm_cli.kernels.arrays import Array, masked_as_nan
from nlrm_cli.model.problem import open_problem
from nlrm_cli.options.calls import ApproximateOptions, Batch, Rank
from nlrm_cli.options.declaring import declared
from nlrm_cli.options.keywords import documented
from nlrm_cli.options.model import Data, LossName, ScaleName
from nlrm_cli.options.parts import FractionsName, PartsOptions, SelectName
from nlrm_cli.options.settings import MethodName, MissingRule, NegativeRule, Settings
from nlrm_cli.result import Fit, Result
from nlrm_cli.table import Table, as_table, labels_of_frame

require("sklearn", "the estimator")

from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin  # noqa: E402
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils import check_array, check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

_BETA_LOSSES: dict[Any, LossName] = {
    "frobenius": "frobenius",
    2: "frobenius",
    "kullback-leibler": "kl",
    1: "kl",
    "kl": "kl",
    "l1": "l1",
}


@dataclass(eq=False, repr=False, kw_only=True)
class _Estimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    _passed_on: ClassVar[list[str]]
    scale: ScaleName = Settings.scale
    normalize: bool = Settings.normalize
    normalize_to: float | None = None
    log1p: bool = Settings.log1p
    shrink: float | None = None
    tol: float = Settings.tol
    max_iter: int = Settings.max_iter
    negative: NegativeRule = Settings.negative
    missing: MissingRule = Settings.missing
    random_state: Any = None

    def __init_subclass__(cls, /, of: Any, **more: Any) -> None:
        """Document the parameters that the subclass shares with the options `of`."""
        super().__init_subclass__(**more)
        fields = {*inspect.get_annotations(cls), *inspect.get_annotations(_Estimator)}
        shared = [option for option in declared(of) if option.name in fields]
        cls._passed_on = [option.name for option in shared]
        cls.__doc__ = documented(cls.__doc__, shared)

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        uncertainty: Data | None = None,
        weights: Data | None = None,
        batch: Batch | None = None,
    ) -> Self:
        """Fit the model to the rows of X.

        `uncertainty` or `weights` may give a value for each entry of X, and for `Parts`, `batch` a
        label for each sample. `y` is not used.
        """
        table = self._checked(X, reset=True)
        options = {name: getattr(self, name) for name in self._passed_on}
        options |= {} if batch is None else {"batch": batch}
        result = self._fit(
            table, uncertainty=uncertainty, weights=weights, seed=self._seed(), **options
        )
        if not result.converged:
            warnings.warn(
                f"{type(self).__name__} stopped at max_iter={self.max_iter}", ConvergenceWarning, 2
            )
        self.result_ = result
        self.n_iter_ = result.iterations
        self.n_components_ = self._n_features_out = result.rank
        return self

    def fit_transform(
        self,
        X: Any,
        y: Any = None,
        *,
        uncertainty: Data | None = None,
        weights: Data | None = None,
        batch: Batch | None = None,
    ) -> Any:
        """Return the coordinates of the fitted samples."""
        noise: dict[str, Any] = {"uncertainty": uncertainty, "weights": weights, "batch": batch}
        return self.fit(X, **noise)._transformed(X, **noise).coordinates

    def transform(
        self,
        X: Any,
        *,
        uncertainty: Data | None = None,
        weights: Data | None = None,
        batch: Batch | None = None,
    ) -> Array:
        """Return one row of coordinates for each sample."""
        return self._transformed(X, uncertainty, weights, batch).coordinates

    def inverse_transform(self, X: Any) -> Array:
        """Return the samples that these coordinates stand for, after `normalize` and `log1p`."""
        check_is_fitted(self)
        return np.asarray(check_array(X) @ self.components_)

    def score(
        self, X: Any, y: Any = None, *, uncertainty: Data | None = None, weights: Data | None = None
    ) -> float:
        """Return minus the mean loss on entries of X that were hidden while its coordinates were
        found.

        So more components do not always score higher, and a grid search can choose their number.
        Scores are comparable only under one loss and one normalisation.
        """
        check_is_fitted(self)
        samples = self._checked(X, reset=False)
        rules = self._rules(uncertainty, weights)
        return -held_out_loss(TransformOptions(self.result_, samples, "rows", **rules))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle, with the defaults for any parameters that an earlier release lacked."""
        super().__setstate__(type(self)().get_params() | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = self.negative == "error"
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def _fit(self, table: Table, **options: Any) -> Fit:
        raise NotImplementedError

    def _transformed(
        self, X: Any, uncertainty: Data | None, weights: Data | None, batch: Batch | None
    ) -> Transformation:
        check_is_fitted(self)
        samples = self._checked(X, reset=False)
        return transform(
            self.result_, samples, "rows", batch=batch, **self._rules(uncertainty, weights)
        )

    def _rules(self, uncertainty: Data | None, weights: Data | None) -> dict[str, Any]:
        return {"uncertainty": uncertainty, "weights": weights} | {
            "negative": self.negative,
            "missing": self.missing,
        }

    def _seed(self) -> int:
        if self.random_state is None or isinstance(self.random_state, int | np.integer):
            return int(self.random_state or 0)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _checked(self, X: Any, reset: bool) -> Table:
        """Return X as a checked table. scikit-learn checks only labels that are text, so a frame's
        are kept and matched here.
        """
        finite = True if self.missing == "error" else "allow-nan"
        if np.ma.is_masked(X) and self.missing == "error":
            raise ValueError("X has masked entries; set missing='fit' or 'zero'")
        values = masked_as_nan(X) if np.ma.isMaskedArray(X) else X
        values = validate_data(
            self, values, reset=reset, accept_sparse=("csr", "csc"), ensure_all_finite=finite
        )
        if self.negative == "error" and (values < 0).sum():
            raise ValueError(
                f"Negative values in data passed to {type(self).__name__}; "
                "set negative='clip' or 'keep'"
            )
        return labels_of_frame(X, values) if hasattr(X, "iloc") else as_table(values)


@dataclass(eq=False, repr=False)
class NLRM(_Estimator, of=ApproximateOptions):
    """Nonnegative low-rank approximation.

    As with `TruncatedSVD`, `components_` has orthonormal rows and `transform` gives coordinates of
    either sign. As with `NMF`, `inverse_transform` of those coordinates is nonnegative.

    Parameters
    ----------
    n_components : int or "auto", default 2
        "auto" chooses by cross-validation.
    <options>
    random_state : int or RandomState, optional

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
    singular_values_ : ndarray
    explained_variance_, explained_variance_ratio_ : ndarray
        The variance of each coordinate over the samples, and its share of the data's total.
    reconstruction_err_ : float
        The Frobenius norm of the error.
    n_components_, n_iter_ : int
    result_ : Result

    Examples
    --------
    >>> import numpy as np, nlrm
    >>> counts = np.random.default_rng(0).poisson(0.5, (60, 20))
    >>> model = nlrm.NLRM(4).fit(counts)
    >>> bool(model.inverse_transform(model.transform(counts)).min() >= 0)
    True
    """

    n_components: Rank = 2
    _: KW_ONLY
    loss: LossName = Settings.loss
    method: MethodName = Settings.method

    def _fit(self, table: Table, **options: Any) -> Result:
        table = replace(table, samples="rows")
        result = approximate(table, self.n_components, **options)
        self.components_ = result.Vt
        self.singular_values_ = result.s
        self.reconstruction_err_ = result.residual
        self.explained_variance_ = (result.U * result.s).var(axis=0)
        self.explained_variance_ratio_ = self.explained_variance_ / (
            _total_variance(table, options) or 1
        )
        return result


@dataclass(eq=False, repr=False)
class Parts(_Estimator, of=PartsOptions):
    """Nonnegative parts, in place of scikit-learn's `NMF`.

    Each row of `components_` sums to 1, and the largest part comes first. There are no refits
    unless `refits` asks for them.

    Parameters
    ----------
    n_components : int, "auto" or None, default 2
        "auto" chooses by cross-validation, and None takes as many as the data's smaller side.
        With `known`, it counts only the parts to learn, and may be 0.
    beta_loss : {"frobenius", "kullback-leibler", "l1"}, default "frobenius"
        As for `NMF`, 2 and 1 also stand for the first two. `loss` overrules it.
    <options>
    init, solver : str, optional
        Accepted so that code written for `NMF` runs. nlrm has its own start and its own solver.
    random_state : int or RandomState, optional

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
    reconstruction_err_ : float
        As for `NMF`: the Frobenius norm of the error, or the root of twice the KL divergence.
        Under "l1" it is the sum of the absolute errors.
    explained_variance_ratio_ : ndarray
        The share of the data's variance that the fit explains, split by the parts' sizes.
    n_components_, n_iter_ : int
    result_ : Factorization

    Examples
    --------
    >>> import nlrm
    >>> model = nlrm.Parts(1).fit([[1, 3], [2, 6]])
    >>> model.transform([[3, 9]]).round(6), model.components_.round(6)
    (array([[12.]]), array([[0.25, 0.75]]))
    """

    n_components: Rank | None = 2
    _: KW_ONLY
    beta_loss: str | float = "frobenius"
    loss: LossName | None = None
    known: Any = None
    select: SelectName | None = None
    name_by: Any = None
    intervals: bool = PartsOptions.intervals
    purest: bool = PartsOptions.purest
    variable_features: int | None = None
    fractions: FractionsName | None = None
    min_volume: bool = PartsOptions.min_volume
    starts: int | None = None
    refits: int = 0
    init: str | None = None
    solver: str | None = None

    def _fit(self, table: Table, **options: Any) -> Fit:
        if self.beta_loss not in _BETA_LOSSES:
            raise OptionError(
                f"beta_loss must be frobenius, kullback-leibler or l1, not {self.beta_loss!r}"
            )
        if self.init == "custom":
            raise OptionError("Parts finds its own start, so init cannot be 'custom'; leave it out")
        table = replace(table, samples="rows")
        loss = self.loss or _BETA_LOSSES[self.beta_loss]
        usual = min(table.shape) if self.known is None else 0
        rank = usual if self.n_components is None else self.n_components
        options["loss"] = loss
        result = parts(table, rank, bound=False, **options)
        value = result.report["loss"]["value"] or 0
        shares = [part["share"] for part in result.report["parts"]]
        self.components_ = result.H
        self.reconstruction_err_ = {"kl": math.sqrt(2 * max(value, 0)), "l1": value}.get(
            loss, result.residual
        )
        unexplained = (
            result.residual**2 / len(result.W) / (_total_variance(table, options) or math.inf)
        )
        self.explained_variance_ratio_ = max(1 - unexplained, 0) * np.array(shares)
        return result


def _total_variance(table: Table, options: dict[str, Any]) -> float:
    """Return the sum of the features' variances, after `normalize` and `log1p`."""
    kept = ("normalize", "normalize_to", "log1p", "negative", "missing", "uncertainty", "weights")
    settings = Settings(**{name: options[name] for name in kept})
    with open_problem(table, settings) as problem:
        features = problem.oriented(problem.as_fitted.rows, problem.as_fitted.columns)[1]
    counts = np.maximum(table.shape[0] - features.holes, 1)
    variance = (features.squares / counts - (features.sums / counts) ** 2).sum()
    return float(problem.in_units(math.sqrt(max(variance, 0))) ** 2)
