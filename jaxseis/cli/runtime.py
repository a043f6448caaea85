"""JAX's settings for the command line. The library itself changes none."""

import atexit
import gc
import hashlib
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path

from jaxseis.core.errors import InputError

# More devices than this only add waiting to a population of the usual size.
_MOST_CPU_DEVICES = 16
_CACHE_BYTES = 1 << 30
_NEW_OBJECTS = 100_000


def _cache_folder() -> Path | None:
    """The folder of the compilation cache, or None if it cannot be written, as on some compute nodes."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxseis"
        folder.mkdir(parents=True, exist_ok=True)
        files = sorted((path.stat().st_atime, path.stat().st_size, path) for path in folder.glob("*-cache"))
        excess = sum(size for _, size, _ in files) - _CACHE_BYTES
        for _, size, path in files:
            if excess > 0:
                path.unlink()
            excess -= size
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _is_whole(entry: Path) -> bool:
    """Whether a cache entry can be decompressed. JAX compresses with whichever of these modules is installed."""
    for name in ("zlib", "compression.zstd", "zstandard"):
        with suppress(Exception):  # the module is missing, or it raises its own kind of error
            return bool(import_module(name).decompress(entry.read_bytes()))
    return False


def mended_cache(warning: object) -> bool:
    """If this is JAX's warning about a damaged cache entry, delete the damaged entries, which JAX never overwrites."""
    if "reading persistent compilation cache" not in str(warning):
        return False
    import jax

    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    try:
        damaged = [entry for entry in folder.glob("*-cache") if not _is_whole(entry)]
        for entry in damaged:
            entry.unlink(missing_ok=True)
    except OSError:
        return False
    return bool(damaged)


def _set(option: str, value: object) -> None:
    """Set a JAX option. These options only affect speed, so an option that this JAX lacks is ignored."""
    import jax

    with suppress(AttributeError):
        jax.config.update(option, value)


@contextmanager
def _sharing_gpus(address: str, count: int) -> Iterator[None]:
    """Around joining a run: processes that see the same GPUs of a host take one each. One that is alone keeps all.

    No launcher numbers them here, so each holds the first free one of a row of lock files until it exits.
    Joining waits for every process, so all the locks are taken by then.
    """
    import jax
    from filelock import FileLock

    run = [address, socket.gethostname(), os.environ.get("USER"), os.environ.get("CUDA_VISIBLE_DEVICES")]
    stem = Path(tempfile.gettempdir()) / f"jaxseis-{hashlib.sha256(repr(run).encode()).hexdigest()[:16]}"

    def take(index: int) -> bool:
        lock = FileLock(f"{stem}-{index}.lock")
        try:
            lock.acquire(timeout=0)
        except TimeoutError:
            return False
        atexit.register(lock.release)
        return True

    own = next((index for index in range(count) if take(index)), 0)
    yield
    if own or not take(1):
        jax.config.update("jax_cuda_visible_devices", str(own))


def _join_cluster() -> None:
    import jax

    address, visible = os.environ.get("JAXSEIS_COORDINATOR"), os.environ.get("CUDA_VISIBLE_DEVICES")
    chosen = bool(os.environ.get("JAX_LOCAL_DEVICE_IDS"))
    # A launcher may show each process only its own GPU. JAX would still look for it at the process's local rank.
    ids = [0] if visible and "," not in visible and not chosen else None
    try:
        if address is None:
            jax.distributed.initialize(local_device_ids=ids)  # Slurm and Open MPI say who is who
        else:
            count, rank = int(os.environ["JAXSEIS_PROCESSES"]), int(os.environ["JAXSEIS_PROCESS"])
            with nullcontext() if chosen or ids else _sharing_gpus(address, count):
                jax.distributed.initialize(
                    address, count, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
                )
    except (KeyError, ValueError) as error:
        raise InputError(
            "--distributed: start the command under Slurm or Open MPI, or set the environment variables "
            f"JAXSEIS_COORDINATOR (host:port), JAXSEIS_PROCESSES and JAXSEIS_PROCESS ({error})"
        ) from error


def start_jax(distributed: bool = False) -> None:
    """One CPU device for each core, and the persistent compilation cache. JAX's own variables take precedence."""
    if "jax" in sys.modules and not distributed:
        return  # a program that calls the commands has made its own choices
    # Importing and tracing make millions of objects that stay, and Python would look through them again and again.
    gc.set_threshold(_NEW_OBJECTS)
    atexit.register(gc.freeze)
    # The devices already use every core.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if "JAX_NUM_CPU_DEVICES" not in os.environ and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        _set("jax_num_cpu_devices", min(cores, _MOST_CPU_DEVICES))
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ and (folder := _cache_folder()):
        _set("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        _set("jax_persistent_cache_min_compile_time_secs", 0)
    if distributed:
        _join_cluster()
