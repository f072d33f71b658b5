"""The exceptions and the warning that the package raises."""

import warnings


class SubbandError(ValueError):
    """Bad data or failed work. The message is a sentence for the user."""

    __module__ = "subband"


class OptionError(SubbandError):
    """An option, or a mix of options, that no input could satisfy."""

    __module__ = "subband"


class DamagedStreamError(SubbandError):
    """A stream is cut, altered or malformed. One that is merely too new is not damaged."""

    __module__ = "subband"


class SubbandWarning(UserWarning):
    """The work was done, but something was lost or assumed."""

    __module__ = "subband"


def warn(message: str) -> None:
    warnings.warn(message, SubbandWarning, stacklevel=3)
