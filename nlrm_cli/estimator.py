"""NLRM as a scikit-learn transformer."""

import warnings
from typing import Any, Literal, Self

import numpy as np

from nlrm_cli.analysis.approximation import approximate
from nlrm_cli.analysis.transformation import transform
from nlrm_cli.arrays import Array
from nlrm_cli.extras import require
from nlrm_cli.settings import MethodName, MissingRule, NegativeRule, Settings

require("sklearn", "nlrm_cli.NLRM")

from sklearn.base import (  # noqa: E402
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.exceptions import ConvergenceWarning  # noqa: E402
from sklearn.utils import check_array, check_random_state  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402


class NLRM(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Nonnegative low-rank approximation, with samples as rows.

    As with `TruncatedSVD`, `components_` has orthonormal rows and `transform` gives coordinates of
    either sign. As with `NMF`, `inverse_transform` of those coordinates is nonnegative.

    `n_components` is a number, or "auto" to choose by cross-validation. The other parameters are
    those of `approximate`, with `random_state` for its `seed`. Fitting sets `components_`,
    `singular_values_`, `n_components_`, `reconstruction_err_`, `n_iter_` and `result_`.
    """

    def __init__(
        self,
        n_components: int | Literal["auto"] = 2,
        *,
        method: MethodName = Settings.method,
        tol: float = Settings.tol,
        max_iter: int = Settings.max_iter,
        negative: NegativeRule = Settings.negative,
        missing: MissingRule = Settings.missing,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.method = method
        self.tol = tol
        self.max_iter = max_iter
        self.negative = negative
        self.missing = missing
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        self.result_ = result = approximate(
            self._checked(X, reset=True),
            self.n_components,
            method=self.method,
            tol=self.tol,
            max_iter=self.max_iter,
            negative=self.negative,
            missing=self.missing,
            seed=self._seed(),
        )
        if not result.converged:
            warnings.warn(f"NLRM stopped at max_iter={self.max_iter}", ConvergenceWarning, 2)
        self.components_, self.singular_values_ = result.Vt, result.s
        self.n_components_ = self._n_features_out = result.rank
        self.reconstruction_err_, self.n_iter_ = result.residual, result.iterations
        return self

    def transform(self, X: Any) -> Array:
        check_is_fitted(self)
        samples = self._checked(X, reset=False)
        return transform(
            self.result_, samples, negative=self.negative, missing=self.missing
        ).coordinates

    def inverse_transform(self, X: Any) -> Array:
        check_is_fitted(self)
        return np.asarray(check_array(X) @ self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.positive_only = self.negative == "error"
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def _seed(self) -> int:
        if self.random_state is None or isinstance(self.random_state, int | np.integer):
            return int(self.random_state or 0)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _checked(self, X: Any, reset: bool) -> Any:
        finite = True if self.missing == "error" else "allow-nan"
        X = validate_data(
            self, X, reset=reset, accept_sparse=("csr", "csc"), ensure_all_finite=finite
        )
        if self.negative == "error" and (X < 0).sum():
            raise ValueError(
                "Negative values in data passed to NLRM; set negative='clip' or 'keep'"
            )
        return X
