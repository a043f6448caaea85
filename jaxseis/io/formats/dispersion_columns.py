"""A table with several columns of velocities, such as phase and group: which curve each is, and which sigma is its."""

from dataclasses import replace
from typing import TypeVar

from jaxseis.core.errors import InputError
from jaxseis.io.formats.dispersion_labels import Label
from jaxseis.io.tables.headers import SPREADS, Column, meaning, named_velocity, wave_and_type, with_bounds_named
from jaxseis.io.tables.table import Table

AnyTable = TypeVar("AnyTable", bound=Table)


def _label(column: Column, others: list[Label]) -> Label:
    """Beside a group velocity, one that does not say is a phase velocity; beside a Love wave, it is a Rayleigh wave."""
    wave, kind = wave_and_type(column)
    return Label(
        wave or "rayleigh" * any(other.wave == "love" for other in others),
        kind or "phase" * any(other.velocity == "group" for other in others),
    )


def _owners(table: Table, index: int, spreads: dict[int, Column], labels: dict[int, Label]) -> list[int]:
    """The velocities whose uncertainty a column gives: by its name, or else by standing after each of them."""
    column = spreads[index]
    said = Label("", "phase") if named_velocity(column) == "c" else Label(*wave_and_type(column))
    fitting = [at for at, label in labels.items() if said.agrees(label.with_rest(Label("rayleigh", "phase")))]
    alike = [at for at, other in spreads.items() if other.quantity == column.quantity and other.name == column.name]
    if len(fitting) < 2 or (len(alike) == 1 and column.quantity in ("relative", "percent", "factor")):
        return fitting
    before = [max((at for at in labels if at < spread), default=-1) for spread in alike]
    if before != fitting:
        raise InputError(
            f"{table.source}: the column {table.column_name(index)} could belong to "
            f"{' or '.join(map(table.column_name, fitting))}. Give each velocity its own uncertainty column, with a "
            "name such as rayleigh_phase_sigma or group_sigma"
        )
    return [before[alike.index(index)]]


def velocity_columns(table: AnyTable) -> list[tuple[AnyTable, Label]]:
    """For each column of velocities, the table without the columns of the others, and what tells it from them."""
    named = enumerate(meaning(header, table.vocabulary) for header in with_bounds_named(table.headers))
    columns = {index: column for index, column in named if column}
    velocities = {index: column for index, column in columns.items() if column.quantity == "velocity"}
    spreads = {index: column for index, column in columns.items() if column.quantity in SPREADS}
    stated = [Label(*wave_and_type(column)) for column in velocities.values()]
    if len(velocities) < 2:
        own = next(iter(stated), Label()).with_rest(Label("rayleigh", "phase"))
        foreign = frozenset(index for index, x in spreads.items() if not Label(*wave_and_type(x)).agrees(own))
        return [(replace(table, hidden=foreign) if foreign else table, Label())]
    labels = {index: _label(column, stated) for index, column in velocities.items()}
    if any(labels[one].agrees(labels[other]) for one in labels for other in labels if one < other):
        return [(table, Label())]  # they name the same quantity, which the table refuses
    owners = {index: _owners(table, index, spreads, labels) for index in spreads}
    table.used_columns.update(labels, (index for index, own in owners.items() if own))
    found = []
    for index, label in labels.items():
        others = {at for at in labels if at != index} | {at for at, own in owners.items() if index not in own}
        found.append((replace(table, hidden=frozenset(others)), label))
    return found
