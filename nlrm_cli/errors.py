"""The errors that the package raises. Each message is one line, fit to show as it is."""


class NlrmError(Exception):
    """The base of every error that nlrm raises on purpose."""


class InputError(NlrmError, ValueError):
    """The data cannot be read, or is not a matrix that can be fitted."""


class OptionError(NlrmError, ValueError):
    """An option has a value that makes no sense, alone or for this matrix."""


class OutputError(NlrmError):
    """The result cannot be written where it was asked for."""


class ResourceError(NlrmError):
    """Something that the work needs is lacking: memory, a cluster or an optional package."""
