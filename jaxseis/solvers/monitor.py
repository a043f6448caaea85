"""Progress reports and checkpoints for long work."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax

from jaxseis.core.errors import InputError, warn
from jaxseis.storage import hdf5

# Called with a stage's name, the work done and the total work.
Progress = Callable[[str, float, float], None]

_SECONDS_BETWEEN_SAVES = 2.0
# Raise this when what a solver keeps changes its form, so that older checkpoints are refused.
_LAYOUT = 3


class Monitor:
    """Keeps the latest state of each named stage in one file, which is replaced atomically."""

    def __init__(
        self, progress: Progress | None = None, path: Path | None = None, fingerprint: str = "", resume: bool = False
    ) -> None:
        self._progress, self._path, self._fingerprint = progress, path, fingerprint
        self._shares: dict[str, float] = {}
        self._part = 0.0, 1.0
        self._failed = False
        self._stages: dict[str, Any] = {}
        self._next_save = time.monotonic() + _SECONDS_BETWEEN_SAVES
        if resume and path is not None and path.exists():
            kind, tree = hdf5.read(path)
            if kind != "checkpoint" or tree["fingerprint"] != fingerprint or tree.get("layout") != _LAYOUT:
                raise InputError(
                    f"{path}: the configuration, its data or the version of jaxseis has changed since this checkpoint "
                    "was written. Restore them, or start again with --overwrite instead of --resume (in Python, "
                    "with another checkpoint)"
                )
            self._stages = tree["stages"]

    def progress(self, stage: str, done: float, total: float) -> None:
        """Pass a report on, unless it would make the stage's progress run backwards."""
        done = self._part[0] * total + self._part[1] * done
        if self._progress and total and done / total >= self._shares.get(stage, 0):
            self._shares[stage] = done / total
            self._progress(stage, done, total)

    def restored(self, stage: str) -> Any:
        """The tree last given to ``keep``, or None."""
        return self._stages.get(stage)

    def keep(self, stage: str, state: Any) -> None:
        if self._path is None or jax.process_index() != 0:
            return
        self._stages[stage] = hdf5.to_tree(state)
        if time.monotonic() >= self._next_save:
            self.save()

    def forget(self, prefix: str) -> None:
        """Drop the stages whose names start so, once a later stage holds what came of them."""
        self._stages = {name: tree for name, tree in self._stages.items() if not name.startswith(prefix)}

    @contextmanager
    def part(self, before: float, size: float, total: float) -> Iterator[None]:
        """In the block, the whole of any stage's work is ``size`` of the ``total``, of which ``before`` is done."""
        self._part = before / total, size / total
        try:
            yield
        finally:
            self._part = 0.0, 1.0

    def save(self) -> None:
        """Write what has been kept. A checkpoint that cannot be written is no reason to stop the work."""
        if self._path is None or jax.process_index() != 0:
            return
        began = time.monotonic()
        try:
            tree = {"fingerprint": self._fingerprint, "layout": _LAYOUT, "stages": self._stages}
            hdf5.write(self._path, "checkpoint", tree)
        except InputError as error:
            if not self._failed:
                warn(f"the checkpoint was not saved, but the run continues: {error}")
            self._failed = True
        # A large state is saved less often, so that saving stays a small part of the time.
        self._next_save = time.monotonic() + max(_SECONDS_BETWEEN_SAVES, 30 * (time.monotonic() - began))
