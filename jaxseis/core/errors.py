"""The one error that bad input raises, and the one warning that doubtful input gives."""

import re
import warnings
from collections.abc import Iterable, Iterator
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
def noted(notes: list[str], *, even_if_refused: bool = False) -> Iterator[None]:
    """Collect the text of each ``InputWarning`` in ``notes``. Every warning is still given, once, when the block ends.

    A refusal stands alone, unless the warnings before it may explain it.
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
    """Four or more that differ only in their site or file and in their figures become one, which quotes the first."""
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
