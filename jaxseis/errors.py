"""The one error that bad input raises, and the one warning that doubtful input gives."""


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was used, but that the user should look at: rows left out, traces aligned, and the like."""
