"""Intervals on the parts, which count the noise and every other set of parts that fits as well."""
