"""The error for input that cannot be used, and the warning for input that should be checked."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The error that jaxseis raises for input that it cannot use.

    The message names the file, the place in the file and the cause. This is a subclass of ``ValueError``. The
    commands print the message and exit with the status 2.

    Examples
    --------
    >>> import jaxseis as js
    >>> model = js.LayeredModel(thickness=[0.3, 0], vp=[1.8, 3.5], vs=[0.6, 2.0], density=[1.8, 2.3])
    >>> try:
    ...     js.phase_velocity(model, periods=[1.0, -2.0])
    ... except js.InputError as error:
    ...     print(error)
    periods[1] is -2.0; it must be positive
    """


class InputWarning(UserWarning):
    """The warning that jaxseis gives for input that it used, but that you should check.

    For example, it reports rows of a table that were skipped, or traces that were reversed. This is a subclass of
    ``UserWarning``, so Python's ``warnings`` module can hide it or turn it into an error.

    Examples
    --------
    A borehole sensor at a depth of 5 km is possible but unlikely, so it gives a warning:

    >>> import warnings
    >>> import jaxseis as js
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", js.InputWarning)
    ...     ratio = js.SpectralRatio(frequency=[1, 2], ratio=[2.0, 3.5], depth=5)
    >>> caught[0].category.__name__
    'InputWarning'
    """


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def located(where: object) -> Iterator[None]:
    """Prefix the message of any ``InputError`` with a file or a place, unless it already starts with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(where)):
            raise
        raise InputError(f"{where}: {error}") from error.__cause__


@contextmanager
def noted(notes: list[str], *, even_if_refused: bool = False) -> Iterator[None]:
    """Collect the text of each ``InputWarning`` in ``notes``. Every warning is still given, once, when the block ends.

    If the block raises an error, the warnings are dropped. Set ``even_if_refused`` if they may explain the error.
    """
    caught: list[warnings.WarningMessage] = []
    given = even_if_refused
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield
        given = True
    finally:
        distinct = {(item.category, str(item.message)): item for item in caught}
        notes += [text for category, text in distinct if category is InputWarning]
        ours = [item for item in distinct.values() if item.category is InputWarning]
        for item in distinct.values() if given else ():
            if item.category is not InputWarning:
                warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
        for text in grouped(str(item.message) for item in ours) if given else ():
            warnings.warn_explicit(text, InputWarning, ours[0].filename, ours[0].lineno)


def listed(names: Iterable[str], most: int = 8) -> str:
    every = list(dict.fromkeys(names))
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def grouped(messages: Iterable[str]) -> list[str]:
    """Merge four or more messages that differ only in their site or file and their numbers. The first one is quoted."""
    groups: dict[str, list[str]] = {}
    for message in messages:
        *places, cause = message.split(": ")
        while places and not re.search(r"^site |\.[A-Za-z]", places[-1]):
            cause = f"{places.pop()}: {cause}"
        groups.setdefault(re.sub(r"(?<=[ (])-?\d[\d.,e+-]*", "", cause) if places else message, []).append(message)
    found = []
    for texts in groups.values():
        others = listed((text.partition(": ")[0].removeprefix("site ") for text in texts[1:]), 12)
        found += [f"{texts[0]}. The same applies to {len(texts) - 1} more: {others}"] if len(texts) >= 4 else texts
    return found
