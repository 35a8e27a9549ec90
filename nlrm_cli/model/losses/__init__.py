"""One file for each loss."""

from nlrm_cli.model.losses.absolute import Absolute
from nlrm_cli.model.losses.kullback_leibler import KullbackLeibler
from nlrm_cli.model.losses.loss import Loss
from nlrm_cli.model.losses.squared import Squared

LOSSES: dict[str, Loss] = {loss.name: loss for loss in (Squared(), KullbackLeibler(), Absolute())}

__all__ = ["LOSSES", "Loss"]
