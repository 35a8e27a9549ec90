"""Help that fits 80 columns and needs no Rich: one screen for --help, and all for --help-all."""

from collections import defaultdict
from typing import Annotated, Any, ClassVar

import typer
from typer.core import TyperCommand

from nlrm_cli.options.declaring import ARGUMENT, BASELINES, INPUT, MODEL, OUTPUT, SOLVER

_HEADINGS = (ARGUMENT, SOLVER, MODEL, BASELINES, INPUT, OUTPUT)
_WIDEST_NAME = 26
_EXAMPLES_ON_A_SCREEN = 3
_ALL = "--help-all"


def helped(common: dict[str, str], examples: tuple[str, ...]) -> type[TyperCommand]:
    """Return a command's class. `common` has a few words on each option of the first screen."""
    return type("Command", (_Helped,), {"common": common, "examples": examples})


class _Helped(TyperCommand):
    common: ClassVar[dict[str, str]]
    examples: ClassVar[tuple[str, ...]]

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        names = [str(p.metavar) for p in self.params if p.param_type_name == "argument"]
        return [*names, "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        if _ALL in ctx.meta:
            self.format_help_text(ctx, formatter)
            self._write_all_options(ctx, formatter)
            self._write_examples(formatter, self.examples)
            return
        formatter.write(f"{(self.help or '').splitlines()[0]}\n")
        names: dict[Any, Any] = {p.name: p for p in self.params}
        with formatter.section("Common options"):
            rows = [(_flag(names[name], ctx), words) for name, words in self.common.items()]
            formatter.write_dl(rows, col_max=_WIDEST_NAME)
        self._write_examples(formatter, self.examples[:_EXAMPLES_ON_A_SCREEN])
        formatter.write(f"\nFor every option, and what is written: {ctx.command_path} {_ALL}\n")

    def _write_all_options(self, ctx: Any, formatter: Any) -> None:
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

    def _write_examples(self, formatter: Any, examples: tuple[str, ...]) -> None:
        with formatter.section("Examples"):
            for example in examples:
                formatter.write(f"  {example}\n")  # never wrapped, so that it can be pasted


def _flag(option: Any, ctx: Any) -> str:
    """Return an option's flag and value, leaving any list of choices to the words beside it."""
    flag, choices, _ = option.get_help_record(ctx)[0].partition("<")
    return str(flag + ("NAME" if choices else ""))


def _show_all(ctx: typer.Context, is_requested: bool) -> None:
    if is_requested and not ctx.resilient_parsing:
        ctx.meta[_ALL] = True
        print(ctx.get_help())
        raise typer.Exit


HelpAll = Annotated[bool, typer.Option(_ALL, callback=_show_all, is_eager=True)]
