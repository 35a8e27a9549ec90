"""Which options do not combine, and why. All others do, with each other and with every storage."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

FOR_COUNTS = ("poisson", "overdispersed")


class Conflict(NamedTuple):
    """A rule for every call that has all of these options."""

    options: str  # their keywords, with spaces between
    holds: Callable[[Any], object]  # sees the options as attributes
    message: str  # in which {loss} stands for that option's value

    def applies_to(self, values: Mapping[str, Any]) -> bool:
        return all(name in values for name in self.options.split())


def first_conflict(values: Mapping[str, Any]) -> Conflict | None:
    """Return the first rule that these options break, if any."""
    options = SimpleNamespace(**values)
    return next(
        (rule for rule in CONFLICTS if rule.applies_to(values) and rule.holds(options)), None
    )


def _is_weighted(options: Any) -> bool:
    return options.uncertainty is not None or options.weights is not None


def _changes_units(options: Any) -> bool:
    return bool(options.normalize or options.normalize_to is not None or options.log1p)


def _is_beyond_the_papers_method(options: Any) -> bool:
    return options.method == "alternating" and (
        options.loss != "frobenius" or _is_weighted(options)
    )


ONLY_LEAST_SQUARES = (
    "--method alternating knows only the plain squared error, with no holes, weights or "
    "shrinkage; use --method tangent"
)
_CLIP = "use --negative clip in place of --negative keep"
_NOTHING_LEARNED = "acts on learned parts, and there are none; add --rank, or leave it out"

CONFLICTS = (
    # The model
    Conflict(
        "uncertainty weights",
        lambda o: o.uncertainty is not None and o.weights is not None,
        "--uncertainty and --weights say the same thing in two ways; give one of them",
    ),
    Conflict(
        "uncertainty loss",
        lambda o: o.uncertainty is not None and o.loss != "frobenius",
        "--uncertainty gives standard deviations for the squared error, which --loss {loss} does "
        "not use; leave one out, or give --weights",
    ),
    Conflict(
        "uncertainty normalize normalize_to log1p",
        lambda o: o.uncertainty is not None and _changes_units(o),
        "--uncertainty is in the data's own units, which --normalize and --log1p change; leave "
        "them out, or give --weights",
    ),
    Conflict(
        "scale uncertainty weights",
        lambda o: o.scale != "none" and _is_weighted(o),
        "--scale guesses at the weights that --uncertainty or --weights already gives; "
        "leave it out",
    ),
    Conflict(
        "scale loss",
        lambda o: o.scale != "none" and o.loss == "kl",
        "--loss kl already allows for the noise of counts, which --scale would distort; give one "
        "of them",
    ),
    Conflict(
        "negative loss",
        lambda o: o.negative == "keep" and o.loss == "kl",
        f"--loss kl has no value for negative data; {_CLIP}",
    ),
    Conflict(
        "negative log1p",
        lambda o: o.negative == "keep" and o.log1p,
        f"--log1p is for data that is not negative; {_CLIP}",
    ),
    Conflict(
        "negative scale",
        lambda o: o.negative == "keep" and o.scale in FOR_COUNTS,
        f"--scale {{scale}} is for counts; {_CLIP}",
    ),
    # approximate
    Conflict(
        "rank target_residual",
        lambda o: (o.rank is None) == (o.target_residual is None),
        "give either --rank (a number, or auto) or --target-residual",
    ),
    Conflict(
        "method loss uncertainty weights shrink target_residual",
        lambda o: _is_beyond_the_papers_method(o) or (o.method == "alternating" and o.shrink),
        ONLY_LEAST_SQUARES,
    ),
    # parts
    Conflict(
        "rank known",
        lambda o: o.rank is None and o.known is None,
        "give --rank (a number, or auto), or profiles in --known",
    ),
    Conflict(
        "rank known",
        lambda o: o.rank == 0 and o.known is None,
        "--rank must be a whole number, 1 or more, not 0",
    ),
    Conflict(
        "method loss uncertainty weights known", _is_beyond_the_papers_method, ONLY_LEAST_SQUARES
    ),
    Conflict(
        "select known",
        lambda o: o.select == "common" and o.known is None,
        "--select common picks from known parts; add --known, or use --select each",
    ),
    Conflict(
        "name_by rank",
        lambda o: o.name_by is not None and not o.rank,
        f"--name-by {_NOTHING_LEARNED}",
    ),
    Conflict("purest rank", lambda o: o.purest and not o.rank, f"--purest {_NOTHING_LEARNED}"),
    Conflict(
        "purest batch",
        lambda o: o.purest and o.batch is not None,
        "--purest takes samples for pure, but with --batch each also holds its batch's part; "
        "leave one out",
    ),
    Conflict(
        "fractions rank known",
        lambda o: o.fractions == "given" and (o.rank or o.known is None),
        "--fractions given needs every part's size from --known; use --fractions sum or "
        "--fractions length",
    ),
    # reconstruct
    Conflict(
        "no_layer keep_zeros fill",
        lambda o: o.no_layer and (o.keep_zeros or o.fill is not None),
        "--keep-zeros and --fill act on the layer; leave out --no-layer",
    ),
    Conflict(
        "keep_zeros fill",
        lambda o: o.keep_zeros and o.fill is not None,
        "--fill already keeps every observed entry; leave out --keep-zeros",
    ),
    Conflict(
        "keep_zeros like",
        lambda o: o.keep_zeros and o.like is None,
        "--keep-zeros gives back observed entries; add --like with the data that was fitted",
    ),
    # Reading
    Conflict(
        "label_columns row_labels",
        lambda o: o.label_columns is not None and o.row_labels not in (None, o.label_columns > 0),
        "--label-columns contradicts --row-labels or --no-row-labels; give one of them",
    ),
)
