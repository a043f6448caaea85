"""A shot as columns of text: one for each receiver, below any lines of words."""

import re
from pathlib import Path

import numpy as np

from jaxseis.core.errors import InputError, warn
from jaxseis.core.gather import Gather
from jaxseis.io.formats.shot_files.text_header import TIMES, stated_settings
from jaxseis.io.formats.shot_files.traces import sampling_rate
from jaxseis.io.tables.cells import Numbers, Row, is_number, read_rows

_TIME_TITLE = rf"(?:time|t)[ _]*[(\[/]? ?({'|'.join(TIMES)})\b"


def _is_samples(row: Row) -> bool:
    """Perhaps damaged; and not a label before the channels' numbers or positions."""
    numbers = list(map(is_number, row.cells))
    counted = row.cells[1:] in ([str(n + start) for n in range(len(numbers) - 1)] for start in (0, 1))
    labelled = counted or (not numbers[0] and re.fullmatch(r"[\w ()\[\]]*[^\W\d][)\]]?:?", row.cells[0]))
    return not row.comment and (all(numbers) or (sum(numbers) > max(3, 0.7 * len(numbers)) and not labelled))


def _columns(path: Path, body: list[Row]) -> np.ndarray:
    if len(body) > 1 and body[0].cells == [str(n + 1) for n in range(len(body[0].cells))]:  # the channels' numbers
        body = body[1:]
    number, values = Numbers(cell for row in body for cell in row.cells), []
    for row in body:
        if len(row.cells) != len(body[0].cells):
            raise InputError(
                f"{path}, line {row.line}: the row has {len(row.cells)} columns instead of {len(body[0].cells)}; the "
                "file may be truncated"
            )
        try:
            values.append(list(map(number, row.cells)))
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}") from None
    return np.array(values).T


def _time_unit(row: Row, columns: int) -> float | None:
    """In s, if the row has the title of a column of time. "Recording time (s): 2" is not one."""
    start = r"\b" if len(row.cells) >= columns else r'(?:^|[,;|\t])[ "]*'
    found = re.search(start + _TIME_TITLE + r"(?![)\]]?\s*[:=])", row.text.lower())
    return TIMES[found[1]] if found else None


def _is_titles(row: Row, columns: int) -> bool:
    return (len(row.cells) >= columns and not re.search(r"[:=]", row.text)) or _time_unit(row, columns) is not None


def _positions(stated: dict[str, float], count: int) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Of the receivers and the source."""
    if "spacing" not in stated:
        return None, None
    receivers = np.outer(stated.get("first receiver", 0) + stated["spacing"] * np.arange(count), [1, 0])
    if "source" in stated and "first receiver" in stated:
        return receivers, np.array([stated["source"], 0])
    if "offset" not in stated:
        return receivers, None
    away = np.array([abs(stated["offset"]), 0])
    return receivers, receivers[-1] + away if stated.get("direction") == -1 else receivers[0] - away


def read_text_shot(path: Path, rate: float | None) -> Gather:
    """A column that rises in equal steps is time, or the samples' numbers."""
    rows = read_rows(path)
    first = next((n for n, row in enumerate(rows) if row.cells and _is_samples(row)), None)
    if first is None:
        raise InputError(
            f"{path}: the file is not SEG-2, SEG-Y, Seismic Unix or SAC, and it contains no columns of numbers"
        )
    columns = _columns(path, [row for row in rows[first:] if not row.comment])
    titles = [row for row in rows[max(first - 2, 0) : first] if _is_titles(row, len(columns))]
    stated, not_understood = stated_settings(path, [row for row in rows[:first] if row not in titles])
    unit = next(filter(None, (_time_unit(row, len(columns)) for row in titles)), None)
    steps, interval, delay = np.diff(columns), 1 / stated.get("rate", np.inf), stated.get("delay", 0.0)
    rising = np.zeros(len(columns), bool)
    if steps.size:
        rising = (steps.min(axis=1) > 0) & (np.ptp(steps, axis=1) < 0.7 * steps.mean(axis=1))
    if unit and rising.any():
        time = unit * columns[rising][-1]
        if interval and not np.isclose(np.diff(time).mean(), interval, rtol=1e-2, atol=0) and not rate:
            warn(f"{path}: the time column does not match the stated {1 / interval:g} Hz; the time column is used")
        interval, delay = np.diff(time).mean(), time[0] or delay
    elif unit:
        raise InputError(f"{path}: the time column does not increase in equal steps; a row may be missing or damaged")
    if not (rate or interval):
        cause = f"{path}: the file does not state its sampling rate; give --rate, or include a column named time_s"
        raise InputError(f"{cause}. These were {not_understood}" if not_understood else cause)
    if not_understood:
        warn(f"{path}: {not_understood}")
    traces = columns[~rising]
    return Gather(
        str(path),
        traces,
        sampling_rate(str(path), np.array([interval]), rate),
        np.full(len(traces), delay),
        *_positions(stated, len(traces)),
        components=np.full(len(traces), ""),
        channels=np.arange(len(traces)) + 1,
        offsets_only="spacing" in stated and "first receiver" not in stated,
    )
