"""Help that groups options under headings, fits 80 columns and needs no Rich."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand

from nlrm_cli.options.declaring import ARGUMENT, BASELINES, INPUT, MODEL, OUTPUT, SOLVER

_HEADINGS = (ARGUMENT, SOLVER, MODEL, BASELINES, INPUT, OUTPUT)
_WIDEST_NAME = 26


class GroupedHelp(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        names = [str(p.metavar) for p in self.params if p.param_type_name == "argument"]
        return [*names, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        parameter: Any
        for parameter in self.params:
            if parameter.param_type_name == "argument":
                sections[ARGUMENT].append((parameter.metavar, parameter.help))
            else:
                sections[parameter.rich_help_panel].append(parameter.get_help_record(ctx))
        for heading in filter(sections.get, _HEADINGS):
            with formatter.section(heading):
                formatter.write_dl(sections[heading], col_max=_WIDEST_NAME)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Examples"):
            for example in (self.epilog or "").splitlines():
                formatter.write(f"  {example}\n")  # never wrapped, so that it can be pasted
