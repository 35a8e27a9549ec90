"""Every picture of one result, in the order of its page."""

from nlrm_cli.diagnostics.components import components_of
from nlrm_cli.kernels.arrays import Array
from nlrm_cli.reports.pictures import plots
from nlrm_cli.reports.pictures.components import component_pictures
from nlrm_cli.reports.pictures.figures import Picture
from nlrm_cli.result import Fit, Result, as_dict


def result_pictures(fit: Fit, differences: Array | None = None) -> list[Picture]:
    """Draw the pictures.

    `differences` is the map of the error, which only a run that has the data can give.
    """
    report = as_dict(fit.report)
    pictures = component_pictures(components_of(fit), report)
    if not isinstance(fit, Result):
        return pictures + plots.rank_choice_plots(report)
    pictures += [*plots.spectrum_plots(report), *plots.convergence_plots(report)]
    return pictures + (
        [] if differences is None else [plots.difference_map(differences, fit.shape)]
    )
