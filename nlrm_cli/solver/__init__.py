"""The nearest nonnegative matrix of a given rank: start, iterate, repair, bound."""
