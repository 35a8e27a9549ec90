"""Give Typer a command's options, and give the command their groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import MISSING, is_dataclass
from typing import Annotated, Any

import typer

from nlrm_cli.commands.parsing.help import HelpAll
from nlrm_cli.options.declaring import ARGUMENT, Declared, declare, declared


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command with a flag for each option.

    Its parameters are options, or groups of them.
    """
    of_command = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in of_command.items() if is_dataclass(p.annotation)
    }
    options = [
        declaration
        for name, p in of_command.items()
        for declaration in (
            declared(groups[name]) if name in groups else [declare(name, p.annotation, p.default)]
        )
        if declaration.option.heading
    ]

    @functools.wraps(command)
    def flat(help_all: bool, **values: Any) -> None:
        for declaration in options:
            if declaration.option.parse and values[declaration.name] is not None:
                values[declaration.name] = declaration.option.parse(values[declaration.name])
        for name, group in groups.items():
            names = [
                declaration.name for declaration in declared(group) if declaration.option.heading
            ]
            values[name] = group(**{key: values.pop(key) for key in names})
        command(**values)

    kind = inspect.Parameter.KEYWORD_ONLY
    help_all = inspect.Parameter("help_all", kind, default=False, annotation=HelpAll)
    parameters = [*map(_parameter, options), help_all]
    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _parameter(declaration: Declared) -> inspect.Parameter:
    option = declaration.option
    kind = declaration.types[0]
    if option.repeats:
        kind = list[str]
    elif len(declaration.types) > 1 or not (declaration.choices or kind in (bool, int, float)):
        kind = str
    if option.heading == ARGUMENT:
        flag = typer.Argument(metavar=option.metavar, help=option.help, show_default=False)
    else:
        both_ways = (
            f"/--no-{declaration.flag[2:]}"
            if kind is bool and declaration.default is not False
            else ""
        )
        names = option.flags or [declaration.flag + both_ways]
        flag = typer.Option(
            *names, help=option.help, metavar=option.metavar, rich_help_panel=option.heading
        )
    default = inspect.Parameter.empty if declaration.default is MISSING else declaration.default
    annotation = Annotated[kind | None if default is None else kind, flag]  # type: ignore[valid-type]
    return inspect.Parameter(
        declaration.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
