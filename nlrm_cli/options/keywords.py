"""What the public functions share: the documentation of their keywords, and the check of them."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from nlrm_cli.errors import OptionError

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")

_MATRIX = """\
a : array_like, sparse matrix, DataFrame, AnnData, h5py dataset, Dask array or Table
    The data. It is never changed. Labels are kept. Use `read_matrix` for a file."""

_MODEL = """\
loss : {"frobenius", "kl", "l1"}, default "frobenius"
    What is minimised: the squared error; the Kullback-Leibler divergence, for counts; or the
    absolute error, for data with outliers.
uncertainty : matrix, optional
    A standard deviation for each entry. It is matched by label where both have labels.
weights : matrix, optional
    In place of `uncertainty`: a weight for each entry. A weight of zero makes a hole.
scale : {"none", "rows", "columns", "poisson"}, default "none"
    Let rows, or columns, count alike whatever their size; "poisson" suits counts. The answer
    stays in the data's units.
normalize : bool, default False
    First bring each sample to the median total. The answer is in the new units.
normalize_to : float, optional
    The same, with this total.
log1p : bool, default False
    Then take log(1 + a). The answer is in the new units.
axis : {"rows", "columns"}, optional
    Which way the samples lie. Single-cell data, images and cubes know.
shrink : float, optional
    How much to take off each singular value, which steadies the values filled into holes. By
    default it is chosen on held-out entries where there are holes, and is otherwise zero."""

_ENTRIES = """\
negative : {"error", "clip", "keep"}, default "error"
    Refuse negative entries, read them as zero, or fit them as they are.
missing : {"error", "fit", "zero"}, default "error"
    Refuse NaN and masked entries, fit around them, or read them as zero.
threads : int, optional
    By default, all the cores that this process may use.
memory : str or int, optional
    A budget such as "500M", past which a file is read in blocks. By default 70% of what is free.
progress : callable, optional
    Is given a `Progress` at each stage and iteration."""

_SOLVER = f"""\
method : {{"tangent", "alternating"}}, default "tangent"
    "alternating" is Song and Ng's own algorithm, and much slower.
tol : float, default 1e-4
    The share of the residual that is not worth more iterations.
max_iter : int, default 5000
    The most iterations for one solve. A run that a limit stops raises nothing: see `converged`.
time_limit : float, optional
    The most seconds for one solve.
seed : int, default 0
    For every random choice.
checkpoint : path, optional
    A file to save progress in, and to resume from.
scheduler : str, optional
    The address of a Dask cluster to run on. "local" starts one.
{_ENTRIES}"""

_SECTIONS = {"matrix": _MATRIX, "model": _MODEL, "entries": _ENTRIES, "solver": _SOLVER}


def public(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """A misspelt keyword raises `OptionError`. `<model>` and the like are spelt out in the docs."""
    known = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
        for name in keywords:
            if name not in known:
                raise OptionError(f"there is no option {name!r}; choose from {', '.join(known)}")
        return function(*arguments, **keywords)

    def section(match: re.Match[Any]) -> str:
        return textwrap.indent(_SECTIONS[match[2]], match[1])

    checked.__doc__ = re.sub(r"^( *)<(\w+)>$", section, function.__doc__ or "", flags=re.M)
    return checked
