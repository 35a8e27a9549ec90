"""Nonnegative matrix factorisation: A ≈ W Hᵀ, with amounts W >= 0 and profiles H >= 0.

Four pieces compose, and the rest of the package serves them.

- An `NmfModel` (model.py) says what is minimised: a loss, a rank, and for each factor a constraint
  (constraints/) and perhaps a penalty (penalties/).
- An initializer (initializers/) offers factors to start from.
- `fit_nmf` (search.py) races those starts within a `Budget` (budget.py). Each descends by
  alternating (alternation.py) between updates of W and of H (updates/).
- `solve_amounts` (amounts.py) finds W exactly for a given H. Callers run it after `fit_nmf`,
  whose W is approximate. `transform` is little else. selection/ decides which parts it may use.

job.py turns the options of `parts` into those pieces, with what is known beforehand (priors.py).

W has a row for each sample and H one for each feature, and both have a column for each part, which
is to say component. To whiten is to divide each sample and each feature by the size of its noise.
A stand-in is a whitened matrix of low rank near A, on which steps are cheap. A line is a row or a
column.
"""
