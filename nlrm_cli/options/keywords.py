"""The signatures and docstrings of the public functions, from their options."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import MISSING
from typing import ParamSpec, TypeVar

from nlrm_cli.errors import OptionError, as_keywords
from nlrm_cli.options.declaring import Declared, declared

Parameters = ParamSpec("Parameters")
Call = TypeVar("Call")
Returned = TypeVar("Returned")


def public(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make a misspelt keyword raise `OptionError`."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        for name in keywords:
            if name not in known:
                raise OptionError(f"there is no option {name!r}; choose from {', '.join(known)}")
        return function(*arguments, **keywords)

    return checked


def taking(
    call: Callable[Parameters, Call],
) -> Callable[[Callable[[Call], Returned]], Callable[Parameters, Returned]]:
    """Decorate a function that takes one instance of the dataclass `call`.

    Callers, `help()` and type checkers then see that class's fields as the function's parameters.
    """

    def decorate(function: Callable[[Call], Returned]) -> Callable[Parameters, Returned]:
        @functools.wraps(function)
        def spread(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
            return function(call(*arguments, **keywords))

        options = {option.name: option for option in declared(call)}
        returned = function.__annotations__["return"]
        parameters = inspect.signature(call).parameters
        types = {
            name: getattr(option.type, "__forward_arg__", option.type)
            for name, option in options.items()
        }
        typed = [
            parameter.replace(annotation=types[name]) for name, parameter in parameters.items()
        ]
        vars(spread)["__signature__"] = inspect.Signature(typed, return_annotation=returned)
        spread.__annotations__ = types | {"return": returned}
        spread.__doc__ = documented(function.__doc__, (options[name] for name in parameters))
        return public(spread)

    return decorate


def documented(docstring: str | None, options: Iterable[Declared]) -> str:
    """Return the docstring with an entry for each option in place of the line `<options>`."""
    entries = "\n".join(map(_entry, options))
    return re.sub(
        r"(?m)^( *)<options>$", lambda line: textwrap.indent(entries, line[1]), docstring or ""
    )


def _entry(declaration: Declared) -> str:
    name, _, default, option = declaration
    kinds = [kind.__name__ for kind in declaration.types if kind in (bool, int, float, str)]
    if declaration.choices:
        kinds.append("{" + ", ".join(map(repr, declaration.choices)) + "}")
    facts = [" or ".join(kinds)] if kinds else []
    if default is not MISSING:
        facts.append("optional" if default is None else f"default {default!r}")
    heading = f"{name} : {', '.join(facts)}" if facts else name
    text = textwrap.fill(as_keywords(f"{option.help} {option.in_python}"), 92)
    return f"{heading}\n{textwrap.indent(text, '    ')}"
