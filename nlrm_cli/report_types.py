"""Where scripts import the reports' types from."""

from nlrm_cli.result.report_types import *  # noqa: F403
