"""The one place that reads a report to learn the model, for a result of any release."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.options.parts import usual_fractions
from nlrm_cli.result.state import PARTS_ARRAYS, FittedModel, FittedParts, FittedState


def read_model(report: Mapping[str, Any]) -> FittedModel:
    """Return a report's model. A report of format 1 has no model, and minimised the plain error."""
    stored = report.get("model", {})
    return FittedModel(
        **{key.name: stored[key.name] for key in fields(FittedModel) if key.name in stored}
    )


def read_state(
    report: Mapping[str, Any], arrays: Mapping[str, Array], parts: int | None
) -> FittedState:
    """Return a stored result's state.

    `parts` is how many there are, or None for a result of `approximate`.
    """
    model = read_model(report)
    samples = model.axis or report.get("input", {}).get("samples")
    scales = (arrays["row_scales"], arrays["column_scales"]) if "row_scales" in arrays else None
    return FittedState(
        model, samples, scales, None if parts is None else _read_parts(report, arrays, parts)
    )


def _read_parts(report: Mapping[str, Any], arrays: Mapping[str, Array], count: int) -> FittedParts:
    """Return the roles of a report's parts.

    A report of format 2 has learned parts alone, and none of the keys about others.
    """
    described = report.get("parts", ())
    known = tuple(part["known"] for part in described if part.get("known") is not None)
    batches = tuple(part["batch"] for part in described if part.get("batch") is not None)
    return FittedParts(
        known=known,
        learned=count - len(known) - len(batches),
        batches=batches,
        batch_column=report.get("batch"),
        select=report.get("select"),
        fractions=report.get("fractions") or usual_fractions(report.get("input", {}).get("form")),
        has_free_entries=bool(report.get("iterations", True)),
        **{name: arrays.get(name) for name in PARTS_ARRAYS},
    )
