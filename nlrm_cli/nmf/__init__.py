"""Nonnegative matrix factorisation, A ≈ U Vᵀ with U, V >= 0: the parts, and the baselines."""
