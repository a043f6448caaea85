"""Whether the rows of a table are one curve, or several that nothing understood tells apart."""

from itertools import combinations

import numpy as np

from jaxseis.core.errors import warn
from jaxseis.core.overlap import Run, gap_between
from jaxseis.io.tables.table import Table

_MOST_RUNS = 20


def check_one_curve(table: Table, x: np.ndarray, apart: np.ndarray, order: np.ndarray, what: str) -> None:
    """``apart`` marks the rows, taken in ``order``, whose value is far from the next row's.

    If they share their ``x`` and differ in a column that was left out, that column told two curves apart.
    """
    first, second = order[:-1][apart], order[1:][apart]
    same = np.isclose(x[first], x[second], rtol=1e-4, atol=0)
    for index in table.unused_columns() if same.any() else ():
        cells = np.array(table.cells(index))
        if len(set(cells)) <= len(cells) / 2 + 1 and (split := same & (cells[first] != cells[second])).any():
            at = int(split.argmax())
            table.fail(
                second[at],
                f"this row and {table.row_word} {table.rows[first[at]].line} give very different values at the same "
                f"{what}. They also differ in the column {table.column_name(index)}, which is not recognised. Put "
                f"each curve in its own file, or {table.advice()}",
            )
    if apart.any():
        at = int(same.argmax())
        warn(
            f"{table.place(second[at])}: this row and {table.row_word} {table.rows[first[at]].line} give very "
            f"different values at {'the same' if same[at] else 'nearly the same'} {what}. The rows may belong to "
            "several curves, but they are fitted as one. Label the curves, or put each curve in its own file"
        )


def check_runs(table: Table, curve: Run, rows: np.ndarray) -> None:
    """Where ``rows``, in the order of the file, pass over a range again, they must meet the same curve."""
    steps = np.sign(np.diff(curve.x[rows]))
    runs = np.split(rows, 1 + np.flatnonzero(steps == (-1 if steps.sum() >= 0 else 1)))
    runs = [run for run in runs if len(run) >= 3]
    for first, second in combinations(runs[:_MOST_RUNS], 2):
        if gap := gap_between(*(Run(*(x[run] for x in curve)) for run in (first, second))):
            warn(
                f"{table.place(second[0])}: the rows that start here differ by {gap:.0%} from the rows that start at "
                f"{table.row_word} {table.rows[first[0]].line}. They may be another curve, but all rows are fitted as "
                "one. Label the curves, or put each curve in its own file"
            )
            return
