"""Writing files so that a failure leaves neither half a result nor a damaged earlier one."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxseis.core.errors import InputError
from jaxseis.storage.ownership import is_input, refuse_existing

SCRATCH, LOCK = ".jaxseis-", ".jaxseis.lock"
# A virus scanner or a backup program holds a file for a moment, so a move is tried this often, at this interval in s.
_TRIES, _PAUSE = 10, 0.2


def reason(error: OSError) -> str:
    """The system's own words for an error."""
    return (os.strerror(error.errno) if error.errno else str(error)).lower()


@contextmanager
def _writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write in this folder: {reason(error)}") from error


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ignore Ctrl-C for a moment. Only the main thread receives it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _move(source: Path, target: Path) -> None:
    """Windows refuses to move or replace a file that another program has open."""
    for _ in range(_TRIES):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(_PAUSE)
    raise InputError(f"{target}: it cannot be replaced, most likely because another program has it open; close it")


def refuse_locked(paths: Iterable[Path]) -> None:
    """Moving a file onto itself changes nothing, and fails on Windows if the file is open."""
    for path in filter(Path.is_file, paths):
        with _writing_in(path.parent):
            _move(path, path)


def _move_all(scratch: Path, folder: Path, names: list[str]) -> None:
    """Move all the files or none. If one cannot be moved, the earlier files are restored."""
    backups, moved = Path(tempfile.mkdtemp(dir=scratch)), []
    for name in names[:-1]:
        if os.path.lexists(folder / name):
            try:
                os.link(folder / name, backups / name, follow_symlinks=False)
            except (OSError, NotImplementedError):  # this file system has no hard links
                shutil.copy2(folder / name, backups / name, follow_symlinks=False)
    with _uninterrupted():
        try:
            for name in names:
                _move(scratch / name, folder / name)
                moved.append(name)
        except (OSError, InputError):
            for name in moved:
                if os.path.lexists(backups / name):
                    _move(backups / name, folder / name)
                else:
                    (folder / name).unlink()
            raise


@contextmanager
def staged(
    folder: Path, *, overwrite: bool, own: Collection[str] = (), obsolete: Iterable[str] = (), last: str = ""
) -> Iterator[Path]:
    """A scratch folder whose files move into ``folder`` once all are written, and vanish otherwise.

    ``own`` names files that may be replaced without ``overwrite``. ``obsolete`` names files of an earlier result, which
    are removed afterwards unless they were replaced or are inputs. The file named ``last`` is moved last.
    """
    with _writing_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=SCRATCH, dir=folder))
        try:
            yield scratch
            names = sorted((path.name for path in scratch.iterdir()), key=lambda name: (name == last, name))
            refuse_existing((folder / name for name in names), overwrite, own)
            for name in names:
                with (scratch / name).open("rb+") as file:
                    os.fsync(file.fileno())
            _move_all(scratch, folder, names)
            for name in set(obsolete).difference(names):
                with suppress(OSError):
                    if not is_input(folder / name):
                        (folder / name).unlink()
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder, and fail now if it cannot be written. The system frees the lock of a process
    that is killed. A folder that was made for this and stays empty is removed."""
    from filelock import FileLock, Timeout

    with _writing_in(folder):
        made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
        folder.mkdir(parents=True, exist_ok=True)
        Path(tempfile.mkdtemp(prefix=SCRATCH, dir=folder)).rmdir()
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another run is using this folder; wait, or choose another folder") from None
    except (NotImplementedError, OSError):
        pass  # some network file systems have no locks
    try:
        yield
    finally:
        with suppress(OSError):  # on Windows the release removes it
            (folder / LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()
