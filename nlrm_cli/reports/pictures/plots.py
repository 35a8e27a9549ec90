"""Line plots and the error map."""

from collections.abc import Sequence
from typing import Any

from nlrm_cli.kernels.arrays import Array
from nlrm_cli.reports.pictures.figures import (
    ACCENT,
    METHOD_STYLES,
    OURS,
    Picture,
    finish,
    new_figure,
)
from nlrm_cli.reports.wording import METHOD_NAMES, PARTIAL_SUMS
from nlrm_cli.result import Report

_RESIDUAL = "relative residual"
_STABLE = "#009E73"


def spectrum_plots(report: Report) -> list[Picture]:
    scaled = report.get("scaled_singular_values")
    drop = report.get("suggested_rank")
    values = scaled or report["singular_values"]
    figure, axes = _axes("component j", ("scaled " if scaled else "") + "singular value")
    axes.plot(_counts(values), values, "o-", color=OURS, markersize=3.5, linewidth=1)
    _log_scale_if_wide(axes, values)
    if drop:
        axes.axvline(drop + 0.5, color=ACCENT, linestyle="--", label=f"drop after {drop}")
        axes.legend()
    caption = f"The singular values of X{', where its noise is even' if scaled else ''}."
    pictures = [finish(figure, "singular_values.png", caption)]

    residuals = report["relative_residuals"]
    figure, axes = _axes("leading components j", _RESIDUAL)
    axes.plot(_counts(residuals), residuals, "o-", color=OURS, markersize=3.5, linewidth=1)
    _log_scale_if_wide(axes, residuals)
    caption = f"The residual by number of components. {PARTIAL_SUMS}"
    pictures.append(finish(figure, "residuals.png", caption))

    return pictures + rank_choice_plots(report)


def rank_choice_plots(report: Report) -> list[Picture]:
    choice = report.get("cross_validation") or report.get("rank_choice")
    if choice and choice["method"] == "aic":
        figure, axes = _axes("parts learned", "AIC above its least")
        ranks, scores = ([point[key] for point in choice["curve"]] for key in ("rank", "aic"))
        axes.plot(ranks, [score - min(scores) for score in scores], "o-", color=OURS)
        axes.axvline(choice["rank"], color=ACCENT, linestyle="--")
        axes.set_yscale("symlog", linthresh=100)
        return [
            finish(
                figure,
                "aic.png",
                "Akaike's criterion for each number of parts. The dashed line is the one chosen.",
            )
        ]
    return (
        [_cross_validation_plot(choice)]
        if choice and choice["method"] == "cross_validation"
        else []
    )


def convergence_plots(report: Report) -> list[Picture]:
    if not (history := report["history"]):
        return []
    figure, axes = _axes("iteration", "share of the norm of A")
    for key, label, colour in (
        ("relative_residual", "residual", OURS),
        ("relative_negative_part", "negative part", ACCENT),
    ):
        axes.plot(
            _counts(history), [step[key] for step in history], ".-", color=colour, label=label
        )
    _log_scale_if_wide(axes, [value for step in history for value in step.values()])
    axes.legend()
    caption = "Convergence: the negative part shrinks, and a last lift removes the rest."
    return [finish(figure, "convergence.png", caption)]


def difference_map(grid: Array, shape: Sequence[int]) -> Picture:
    figure, axes = _axes("column", "row")
    extent = 0.5, shape[1] + 0.5, shape[0] + 0.5, 0.5
    image = axes.imshow(
        grid, aspect="auto", cmap="Blues", vmin=0, extent=extent, interpolation="none"
    )
    axes.grid(visible=False)
    axes.yaxis.get_major_locator().set_params(integer=True)
    figure.colorbar(image, label="root mean square of A - X")
    return finish(figure, "differences.png", "Where A and X differ: darker is further apart.")


def comparison_plots(report: Report) -> list[Picture]:
    pictures = []
    for rank in report["ranks"]:
        rows = [row for row in report["results"] if row["rank"] == rank]
        figure, axes = _axes("leading components j", _RESIDUAL, f"rank {rank}")
        for row in rows:
            _method_line(
                axes, row["method"], _counts(row["relative_residuals"]), row["relative_residuals"]
            )
        _log_scale_if_wide(axes, [value for row in rows for value in row["relative_residuals"]])
        axes.legend(ncols=2, fontsize="small")
        caption = f"Rank {rank}: the residual from each method's first j components. {PARTIAL_SUMS}"
        pictures.append(finish(figure, f"components_rank{rank}.png", caption))
    if len(report["ranks"]) > 1:
        figure, axes = _axes("rank", f"mean {_RESIDUAL}")
        for method in dict.fromkeys(row["method"] for row in report["results"]):
            means = [row["mean"] for row in report["results"] if row["method"] == method]
            _method_line(axes, method, report["ranks"], means)
        axes.legend(ncols=2, fontsize="small")
        pictures.insert(0, finish(figure, "ranks.png", "Each method's residual by rank."))
    return pictures


def _cross_validation_plot(choice: Report) -> Picture:
    figure, axes = _axes("rank", "relative error")
    ranks = [point["rank"] for point in choice["curve"]]
    everything = []
    for key, label, style in (
        ("held_out_residual", "held-out entries", {"color": OURS}),
        ("training_residual", "fitted entries", {"color": "grey", "linestyle": ":"}),
    ):
        values = [point[key] for point in choice["curve"]]
        spread = [point.get("standard_error", 0) for point in choice["curve"]]
        bars = spread if key == "held_out_residual" else None
        axes.errorbar(ranks, values, bars, marker="o", markersize=3.5, label=label, **style)
        everything += values
    axes.axvline(choice["rank"], color=ACCENT, linestyle="--", label=f"chosen: {choice['rank']}")
    _log_scale_if_wide(axes, everything)
    caption = (
        "The error on entries hidden from the fit, "
        "with the standard error of its excess over the best."
    )
    if stable := [point for point in choice["curve"] if point.get("stability") is not None]:
        right = axes.twinx()
        right.plot(
            *zip(*((p["rank"], p["stability"]) for p in stable), strict=True),
            "s-",
            color=_STABLE,
            markersize=3.5,
        )
        right.set_ylim(0, 1.02)
        right.set_ylabel("stability of the least stable part", color=_STABLE)
    axes.legend()
    return finish(figure, "cross_validation.png", caption)


def _method_line(axes: Any, method: str, x: Sequence[int], y: Sequence[float]) -> None:
    marker = "o" if len(x) <= 6 else ""
    axes.plot(
        x, y, marker=marker, markersize=3, label=METHOD_NAMES[method], **METHOD_STYLES[method]
    )


def _axes(x_label: str, y_label: str, title: str = "") -> tuple[Any, Any]:
    figure = new_figure()
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label, title=title)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _counts(values: Sequence[Any]) -> range:
    return range(1, len(values) + 1)


def _log_scale_if_wide(axes: Any, values: Sequence[float]) -> None:
    """Use a log scale for a wide range. Values at rounding level run off its bottom."""
    rounding = 1e-12 * max(values, default=0)
    real = [value for value in values if value > rounding]
    if real and max(real) > 20 * min(real):
        axes.set_yscale("log")
        axes.set_ylim(min(real) / 1.5, max(real) * 1.5)
