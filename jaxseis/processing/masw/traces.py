"""Which traces of a gather are used, and where they were recorded."""

from collections.abc import Sequence

import numpy as np

from jaxseis.core.errors import InputError, listed, warn
from jaxseis.core.gather import CROSS_LINE, IN_LINE, VERTICAL, Gather
from jaxseis.processing.geometry import direction_of

FEWEST_TRACES = 6
_LONGEST_SPREAD, _LONGEST_PATH = 5e3, 2e7  # m, for shots and for correlations
# The components that record each wave, the best first. "" is a trace with no label.
_COMPONENTS = {"rayleigh": (VERTICAL, "", IN_LINE), "love": (CROSS_LINE, "")}
_GIVE_GEOMETRY = "give --spacing or --receivers, and --source"


def channels_of(gather: Gather) -> np.ndarray:
    return np.arange(1, len(gather.traces) + 1) if gather.channels is None else gather.channels


def offsets_of(gather: Gather) -> np.ndarray:
    assert gather.receivers is not None and gather.source is not None
    return np.hypot(*(gather.receivers - gather.source).T)


def only(gather: Gather, rows: np.ndarray) -> Gather:
    """The gather with these of its traces."""
    gather = gather._replace(channels=channels_of(gather))
    each = ("traces", "delays", "receivers", "components", "channels", "elevations")
    return gather._replace(**{key: values[rows] for key in each if (values := getattr(gather, key)) is not None})


def components_of(gather: Gather) -> set[str]:
    return {""} if gather.components is None else set(gather.components.tolist())


def wave_of(gathers: Sequence[Gather]) -> str:
    """Love waves if only cross-line traces were recorded, and otherwise Rayleigh waves."""
    love = [gather.name for gather in gathers if components_of(gather) == {CROSS_LINE}]
    if others := [gather.name for gather in gathers if love and components_of(gather) != {CROSS_LINE}]:
        raise InputError(
            f"{love[0]}: the shot has only cross-line traces, which record Love waves, but {others[0]} has other "
            "components. Process the two kinds of shot separately, or give --wave"
        )
    return "love" if love else "rayleigh"


def one_component(gather: Gather, wave: str) -> Gather:
    present = components_of(gather)
    if (chosen := next((name for name in _COMPONENTS[wave] if name in present), None)) is None:
        names = " and ".join(sorted(present))
        if len(present) > 1:
            raise InputError(
                f"{gather.name}: the shot has only {names} traces, which do not record {wave.title()} waves"
            )
        warn(f"{gather.name}: the traces are labelled {names}, but were treated as {wave.title()} waves, as requested")
    if chosen and "" in present:
        warn(f"{gather.name}: only the {chosen} traces were used; the traces with no component label were left out")
    return gather if len(present) == 1 else only(gather, np.asarray(gather.components == chosen))


def _repeats(gather: Gather) -> int:
    """How many traces lie at each position, as the components of one geophone do."""
    places = 0 if gather.receivers is None else len(np.unique(np.round(gather.receivers, 3), axis=0))
    return (
        round(len(gather.traces) / places) if 1 < places <= len(gather.traces) / 1.8 and not gather.correlations else 1
    )


def _components_advice(gather: Gather) -> str:
    count, repeats, first = len(gather.traces), _repeats(gather), np.asarray(gather.receivers)[:2]
    choice = f"1-{count // repeats}" if np.ptp(first, axis=0).any() else f"1-{count}:{repeats}"
    return (
        f"{gather.name}: the shot has {repeats} traces at each position. If these are different components, choose "
        f"one with --traces, for example {choice}"
    )


def _given_positions(
    gather: Gather, wanted: np.ndarray, spacing: float | None, receivers: Sequence[float] | None
) -> np.ndarray | None:
    """Along the line, for the ``wanted`` traces. One that is left out keeps its place, unless positions repeat."""
    if spacing and _repeats(gather) > 1:
        if wanted.all():
            warn(
                f"{_components_advice(gather)}. Because --spacing was given, each trace was treated as a separate "
                "receiver"
            )
        return spacing * np.arange(wanted.sum())
    if spacing:
        if np.diff(np.flatnonzero(wanted)).min() > 1:
            raise InputError(
                f"{gather.name}: it is unclear whether --spacing applies to all traces or only to the chosen traces; "
                "give --receivers instead"
            )
        return spacing * np.flatnonzero(wanted)
    if receivers is None:
        return None
    if len(receivers) not in (len(wanted), wanted.sum()):
        raise InputError(
            f"{gather.name}: the shot has {len(wanted)} traces, but {len(receivers)} receiver positions are given"
        )
    return np.array(receivers, float)[wanted if len(receivers) == len(wanted) else slice(None)]


def _with_sides(gather: Gather) -> Gather:
    """Distances that fall and then rise from trace to trace are those of a source inside the spread."""
    offsets = offsets_of(gather)
    nearest = int(offsets.argmin())
    if not (np.all(np.diff(offsets[: nearest + 1]) < 0) and np.all(np.diff(offsets[nearest:]) >= 0)):
        return gather
    if nearest in (0, len(offsets) - 1):
        return gather
    before = np.arange(len(offsets)) < nearest + (offsets[nearest + 1] <= offsets[nearest - 1])
    return gather._replace(receivers=np.outer(np.where(before, -offsets, offsets), [1, 0]), source=np.zeros(2))


def _check_geometry(gather: Gather) -> None:
    offsets = offsets_of(gather)
    if not 0.5 <= np.ptp(offsets) <= offsets.max() <= (_LONGEST_PATH if gather.correlations else _LONGEST_SPREAD):
        raise InputError(
            f"{gather.name}: the receivers lie {offsets.min():.4g} to {offsets.max():.4g} m from the source, which is "
            f"not a plausible spread; {_GIVE_GEOMETRY}"
        )
    if _repeats(gather) > 1:
        raise InputError(f"{_components_advice(gather)}. If the positions are wrong, {_GIVE_GEOMETRY}")


def placed(
    gather: Gather,
    source: float | None,
    spacing: float | None,
    receivers: Sequence[float] | None,
    traces: Sequence[int] | None,
) -> Gather:
    """The chosen ``traces``, with the user's positions along the line in place of the file's."""
    name, channels = gather.name, channels_of(gather)
    wanted = np.isin(channels, channels if traces is None else traces)
    if traces is not None and (beyond := [str(number) for number in traces if number > channels.max() + 2]):
        raise InputError(f"{name}: there is no trace {listed(beyond, 3)}; the last usable trace is {channels.max()}")
    if not wanted.any():
        raise InputError(f"{name}: none of the chosen traces has the required component; --wave selects the component")
    if wanted.sum() < FEWEST_TRACES or gather.traces.shape[1] < 32:
        raise InputError(
            f"{name}: {wanted.sum()} traces of {gather.traces.shape[1]} samples are too few; a gather needs at least "
            f"{FEWEST_TRACES} traces of 32 samples"
        )
    given, gather = _given_positions(gather, wanted, spacing, receivers), only(gather, wanted)
    if given is None and (gather.receivers is None or not np.ptp(gather.receivers, axis=0).any()):
        raise InputError(f"{name}: the receiver positions are missing; {_GIVE_GEOMETRY}")
    if source is None and gather.correlations:
        source = 0.0
    if source is None and (gather.source is None or given is not None):
        why = (
            "the source position must be given together with the receiver positions"
            if given is not None
            else "the source position is missing"
        )
        raise InputError(f"{name}: {why}; give --source, for example -10 for a shot 10 m before a first receiver at 0")
    if given is not None:
        gather = gather._replace(receivers=np.outer(given, [1.0, 0]), offsets_only=False)
    if source is not None:
        if gather.receivers[:, 1].any():  # type: ignore[index]
            raise InputError(
                f"{name}: the receivers have two coordinates, so --source also needs --spacing or --receivers"
            )
        moved = gather.offsets_only and gather.source is not None and source != gather.source[0]
        gather = gather._replace(source=np.array([source, 0.0]))
        if moved and (first := gather.receivers[0, 0]):  # type: ignore[index]
            warn(
                f"{name}: the headers give only offsets, so the first receiver was placed at {first:g} m, which is "
                f"{abs(first - source):g} m from --source. To place it at 0, also give --spacing"
            )
    gather = _with_sides(gather) if gather.offsets_only and not gather.correlations else gather
    _check_geometry(gather)
    return gather


def rolled(gathers: Sequence[Gather], step: float) -> list[Gather]:
    """Moved along the line by ``step`` each time that a source position comes round again."""
    moved, distance, first = [], 0.0, np.asarray(gathers[0].receivers)
    sources: list[float] = []
    for gather in gathers:
        assert gather.receivers is not None and gather.source is not None
        if gather.receivers[:, 1].any() or not np.array_equal(gather.receivers, first):
            raise InputError(
                f"{gather.name}: the headers already give the receiver positions for each shot; leave out --roll, or "
                f"{_GIVE_GEOMETRY}"
            )
        distance, sources = (distance + step, []) if gather.source[0] in sources else (distance, sources)
        sources.append(gather.source[0])
        move = np.array([distance, 0])
        moved.append(
            gather._replace(receivers=gather.receivers + move, source=gather.source + move, offsets_only=False)
        )
    return moved


def axis_of(receivers: np.ndarray) -> tuple[np.ndarray, float]:
    """The direction of a line, and the origin of the positions along it.

    A line with one y keeps its x. Any other is measured from the end that is nearer to its first receiver.
    """
    if not np.ptp(receivers[:, 1]):
        return np.array([1.0, 0]), 0.0
    x = receivers @ (along := direction_of(receivers))
    return (along, x.min()) if x[0] - x.min() <= x.max() - x[0] else (-along, -x.max())
