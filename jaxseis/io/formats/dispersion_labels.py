"""Which wave, kind of velocity and mode a table's rows are, from its columns, its headers and the lines round it."""

import re
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.io.tables.cells import Row
from jaxseis.io.tables.headers import meaning, wave_and_type
from jaxseis.io.tables.table import Table, described, setting_of

# The number of the mode that is no one mode, but whichever an array sees.
EFFECTIVE = 10_000

_WAVES = {"r": "rayleigh", "rayleigh": "rayleigh", "l": "love", "love": "love", "": ""}
_TYPES = {"c": "phase", "phase": "phase", "u": "group", "group": "group", "": ""}
_ORDINALS = {"first": 1, "1st": 1, "second": 2, "2nd": 2, "third": 3, "3rd": 3}
_MODE = re.compile(
    rf"(?P<zero>fundamental)|(?P<ordinal>{'|'.join(_ORDINALS)}) (higher mode|overtone)"
    r"|((?<=rayleigh)|(?<=love)|mode( number| no)?|overtone) (?P<number>\d+)\b"
)
MODE_IN_NAME = re.compile(r"(?:mode|overtone)[\W_]?(\d)(?![.,]?\d|s(?:ec)?(?![a-z])|hz)", re.IGNORECASE)
_FILLERS = re.compile(r"\b(rayleigh|love|phase|group|waves?|velocit(y|ies)|dispersion|curve|mode|type|the|of)\b")
# Words that may mean something other than the default, wherever they stand.
_CUES = {
    "wave": re.compile(r"(?<![a-z])love((?![a-z])|wave)|\b[cv]_?l\b|ラブ"),
    "velocity": re.compile(r"(?<![a-z])group((?![a-z])|vel)|群速度"),
    "mode": re.compile(
        r"effective|apparent|overtone|higher|harmonic|mode[\W_]?[1-9]|(first|second|1st|2nd)[\W_]mode|高次"
    ),
}


class Label(NamedTuple):
    """Empty, or −1, where nothing says."""

    wave: str = ""
    velocity: str = ""
    mode: int = -1

    def __str__(self) -> str:
        return " ".join(filter(None, [self.wave, self.velocity, f"mode {self.named_mode()}" * (self.mode >= 0)]))

    def named_mode(self) -> int | str:
        return "effective" if self.mode == EFFECTIVE else self.mode

    def known(self) -> dict[str, str | int]:
        return {key: value for key, value in self._asdict().items() if value not in ("", -1)}

    def agrees(self, other: "Label") -> bool:
        return all(other.known().get(key, value) == value for key, value in self.known().items())

    def with_rest(self, other: "Label") -> "Label":
        return Label(
            self.wave or other.wave, self.velocity or other.velocity, other.mode if self.mode < 0 else self.mode
        )


def _only(text: str, *words: str) -> str | None:
    """None if there are several."""
    found = [word for word in words if word in text]
    return "".join(found) if len(found) < 2 else None


def _understood(text: str) -> Label | None:
    """A line such as "Love wave, group velocity, mode 1". One with any other word could mean anything."""
    text = " ".join(re.findall(r"[^\W_]+", text.lower()))
    modes = [0 if m["zero"] else _ORDINALS.get(m["ordinal"]) or int(m["number"]) for m in _MODE.finditer(text[:200])]
    wave, velocity = _only(text, "rayleigh", "love"), _only(text, "phase", "group")
    if _FILLERS.sub("", _MODE.sub("", text)).strip() or wave is None or velocity is None or len(set(modes)) > 1:
        return None
    return Label(wave, velocity, modes[0] if modes else -1)


def _of_headers(table: Table) -> list[Label]:
    """Of the velocity's column, by the name that it goes by and by any that the file itself gives it."""
    index, column = table.columns[table.one_of("velocity", "slowness")]
    own = table.replaced.cells[index : index + 1] if table.replaced else []
    columns = (column, *(meaning(header, table.vocabulary) for header in own))
    return [Label(*wave_and_type(found)) for found in columns if found]


def label_in_name(name: str) -> Label:
    """What the words of a name such as ``LoveGroup_mode1_10s`` say. Of two waves or two types, neither counts."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()

    def only(**patterns: str) -> str:
        found = [key for key, words in patterns.items() if re.search(rf"(?<![a-z])({words})(?![a-z])", text)]
        return found[0] if len(found) == 1 else ""

    text = re.sub("(rayleigh|love|phase|group)(?=wave|phase|group|vel)", r"\1 ", text)
    mode = MODE_IN_NAME.search(text)
    return Label(
        only(rayleigh="rayleigh|rayl?", love="love?"),
        only(phase="phase|ph|phv", group="group|grp|grv"),
        int(mode[1]) if mode else -1,
    )


def _of_settings(table: Table) -> Label:
    wave, velocity, named = ((table.setting_text(key) or "").lower() for key in ("wave", "velocity", "mode"))
    wave, velocity = re.sub(" waves?$", "", wave), velocity.removesuffix(" velocity")
    for key, text, known in (("wave", wave, _WAVES), ("velocity", velocity, _TYPES)):
        if text not in known:
            raise InputError(f"{table.source}: the {key} must be {' or '.join(sorted(set(known.values()))[1:])}")
    mode = {"effective": EFFECTIVE, "apparent": EFFECTIVE, "fundamental": 0}.get(named)
    if mode is None and (mode := table.setting("mode")) is not None and (mode % 1 or mode >= EFFECTIVE):
        raise InputError(f"{table.source}: the mode must be a whole number of 0 or more, or effective")
    return Label(_WAVES[wave], _TYPES[velocity], -1 if mode is None else int(mode))


def _loose_lines(table: Table) -> list[Row]:
    """What was taken for a header that ``columns`` replaces may have been a title."""
    return table.unused_remarks() + ([table.replaced] if table.replaced else [])


def _of_whole(table: Table, chosen: Label) -> Label:
    """swprepost lists every mode that a curve may be. Of such alternatives, the configuration's is taken."""
    labels = [*_of_headers(table), _of_settings(table)]
    for row in _loose_lines(table):
        if (label := _understood(row.text)) is not None and row.line <= max(table.rows[-1].line, table.first_line):
            if row.line >= table.first_line > 0:
                raise InputError(
                    f"{table.source}, line {row.line}: another curve starts here; put each curve in its own file"
                )
            table.used_lines.add(row.line)
            labels.append(label)
    # Whether a curve is fitted as one mode or as their mixture is the user's to say.
    labels = [x._replace(mode=-1) if chosen.mode >= 0 and EFFECTIVE in (x.mode, chosen.mode) else x for x in labels]
    if not all(one.agrees(other) for one in labels for other in labels):
        left = [label for label in labels if label.agrees(chosen)]
        if not all(one.agrees(other) for one in left for other in left) or not any(label.known() for label in left):
            raise InputError(
                f"{table.source}: the curve has conflicting labels ({listed(filter(None, map(str, labels)))}). Choose "
                "one with wave, velocity or mode in the configuration, or keep only one label"
            )
        labels = left
    whole = Label()
    for label in labels:
        whole = whole.with_rest(label)
    return whole


def _column(table: Table, quantity: str, known: dict[str, str], default: str) -> np.ndarray:
    if quantity not in table:
        return np.full(len(table.rows), default, "U8")
    cells = table.text(quantity)
    meanings = {cell: known.get(cell.lower(), "?") or default for cell in set(cells)}
    found = np.array([meanings[cell] for cell in cells], "U8")
    table.require(found != "?", f"the {quantity} must be {' or '.join(sorted(set(known.values()))[1:])}")
    # Spreadsheets often name only the first row of each block.
    table.require(
        (found != "") | (found == "").all(), f"the {quantity} is missing in this row, but is given in other rows"
    )
    return found


def _mode_column(table: Table) -> np.ndarray:
    """Numbers, or the word "effective"."""
    try:
        numbered = np.isfinite(table.numbers("mode"))
    except InputError:
        numbered = np.array([cell.lower() != "effective" for cell in table.text("mode")])
    rows, modes = table.only(numbered), np.full(len(numbered), float(EFFECTIVE))
    modes[numbered] = own = rows.numbers("mode")
    rows.require((own >= 0) & (own < EFFECTIVE) & (own % 1 == 0), "the mode must be a whole number of 0 or more")
    return modes


def row_labels(table: Table, chosen: Label) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's wave, kind of velocity and mode, as far as the file says. ``chosen`` is what the user says."""
    whole = _of_whole(table, chosen)
    mode = np.full(len(table.rows), whole.mode)
    if "mode" in table:
        mode = _mode_column(table)
        if chosen.mode == EFFECTIVE and EFFECTIVE not in mode:
            table.require(
                mode == mode[0], 'the rows belong to several modes, but mode = "effective" needs a single curve'
            )
            mode = np.full(len(mode), EFFECTIVE)
        if mode.min() == 1 and chosen.mode < 0 and whole.mode < 0:
            warn(
                f"{table.source}: the lowest mode is 1, which is taken as the first higher mode; the fundamental mode "
                "is 0"
            )
    found = _column(table, "wave", _WAVES, whole.wave), _column(table, "type", _TYPES, whole.velocity), mode.astype(int)
    for key, said in whole.known().items():
        rows = found[Label._fields.index(key)]
        if said != EFFECTIVE and said not in rows and key not in chosen.known():
            raise InputError(
                f"{table.source}: the curve is labelled as {key} = {said}, but the column gives {rows[0]}. Choose one "
                f"with {key} = ... in the configuration, or keep only one label"
            )
    return found


def warn_of_cues(table: Table, assumed: Label) -> None:
    """``assumed`` holds the defaults that were taken because neither the file nor the user says."""
    texts = {described(row): row.text for row in _loose_lines(table) if (setting_of(row) or "?")[0] != "data"}
    for index in table.unused_columns():
        texts[f"the column {table.column_name(index)}"] = " ".join([table.column_name(index), *set(table.cells(index))])
    texts["the file name"] = re.sub("(?<=[a-z])(?=[A-Z])", " ", PurePath(table.source).name)
    for key, default in assumed.known().items():
        if where := next((where for where, text in texts.items() if _CUES[key].search(text.lower())), None):
            warn(
                f"{table.source}: {where} suggests another {key}, but the rows are taken as {key} = {default}, which "
                f"is the default. State the {key} with {key} = ... in the configuration or in a line '# {key} = ...'"
            )
