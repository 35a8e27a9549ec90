"""A residual that no nonnegative matrix of the rank can beat."""
