"""The one error that bad input raises, and the one warning that doubtful input gives."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""


class InputWarning(UserWarning):
    """Input that was used, but that the user should look at: rows left out, traces aligned, and the like."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put a file or a place in front of any refusal that does not already start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(where)):
            raise
        raise InputError(f"{where}: {error}") from error.__cause__


@contextmanager
def noted(notes: list[str]) -> Iterator[None]:
    """Collect the text of each ``InputWarning`` in ``notes``. All warnings are still given, when the block ends."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield
    finally:
        notes += dict.fromkeys(str(item.message) for item in caught if item.category is InputWarning)
    for item in caught:
        warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
