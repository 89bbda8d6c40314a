"""The exceptions and the warning that optmodel raises."""


class OptmodelError(Exception):
    """The base of every error that optmodel raises. The model is left as it was."""


class ModelError(OptmodelError, ValueError):
    """The model is malformed: missing or NaN data, two objectives, not constructed."""


class UnsupportedModelError(OptmodelError, ValueError):
    """The model is sound, but this solver cannot take it."""


class ProblemTooLargeError(UnsupportedModelError):
    """A derivative or a factorisation would pass its size limit."""


class OptionError(OptmodelError, ValueError):
    """An option is unknown, or its value is not valid."""


class SensitivityError(OptmodelError, ValueError):
    """The solution has no derivative, or there is no current solution to differentiate."""


class OptmodelWarning(UserWarning):
    """The solve goes on, but something is probably not as the user meant it."""
