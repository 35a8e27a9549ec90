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
    """Each of its parameters is one option, or a dataclass of them."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)
    }
    options = [
        one
        for name, p in own.items()
        for one in (
            declared(groups[name]) if name in groups else [declare(name, p.annotation, p.default)]
        )
        if one.option.heading
    ]

    @functools.wraps(command)
    def flat(help_all: bool, **values: Any) -> None:
        for one in options:
            if one.option.parse and values[one.name] is not None:
                values[one.name] = one.option.parse(values[one.name])
        for name, group in groups.items():
            names = [one.name for one in declared(group) if one.option.heading]
            values[name] = group(**{key: values.pop(key) for key in names})
        command(**values)

    kind = inspect.Parameter.KEYWORD_ONLY
    help_all = inspect.Parameter("help_all", kind, default=False, annotation=HelpAll)
    parameters = [*map(_parameter, options), help_all]
    vars(flat)["__signature__"] = inspect.Signature(parameters)
    flat.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flat


def _parameter(one: Declared) -> inspect.Parameter:
    option = one.option
    kind = one.types[0]
    if option.repeats:
        kind = list[str]
    elif len(one.types) > 1 or not (one.choices or kind in (bool, int, float)):
        kind = str
    if option.heading == ARGUMENT:
        flag = typer.Argument(metavar=option.metavar, help=option.help, show_default=False)
    else:
        both_ways = f"/--no-{one.flag[2:]}" if kind is bool and one.default is not False else ""
        names = option.flags or [one.flag + both_ways]
        flag = typer.Option(
            *names, help=option.help, metavar=option.metavar, rich_help_panel=option.heading
        )
    default = inspect.Parameter.empty if one.default is MISSING else one.default
    annotation = Annotated[kind | None if default is None else kind, flag]  # type: ignore[valid-type]
    return inspect.Parameter(
        one.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
