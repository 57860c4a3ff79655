"""Running tile jobs, on this machine's cores or on a Dask cluster."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from ..arrays.device import Device
from ..errors import FptError, InputError
from ..numerics.parallel import Cores, across_cores, core_count
from ..storage.capture import Capture
from ..version import __version__
from .tile_job import Tile, TileJob
from .tiles import solve_tile

Jobs = Mapping[str, tuple[Path, TileJob]]
Finished = Callable[[str, Tile], None]
Executor = Callable[[Jobs, Finished], Generator[str, None, None]]

_BYTES_PER_SAMPLE, _GPU_BYTES_PER_SAMPLE = 340, 400  # of a tile's square, for the height and for each colour


def _workers(jobs: Jobs, device: Device) -> int:
    """One for each core, as far as the free memory holds their tiles."""
    samples = max(((len(job.optics) + 1) * job.grid.size**2 for _, job in jobs.values()), default=1)
    room = psutil.virtual_memory().available / _BYTES_PER_SAMPLE
    room = min(room, device.gpu.free_bytes / _GPU_BYTES_PER_SAMPLE) if device.gpu else room
    return int(np.clip(0.8 * room // samples, 1, core_count()))


def run_locally(device: Device, jobs: Jobs, finished: Finished) -> Generator[str, None, None]:
    """Yields each finished tile's name. A core that has no tile of its own takes a colour of another's."""
    with ExitStack() as stack:
        captures = {path: stack.enter_context(Capture(path)) for path in {path for path, _ in jobs.values()}}
        cores, pool = Cores(core_count()), ThreadPoolExecutor(_workers(jobs, device))
        stack.callback(pool.shutdown, cancel_futures=True)

        def solve(name: str, path: Path, job: TileJob) -> str:
            with cores.held():
                finished(name, solve_tile(captures[path], job, cores.map, device))
            return name

        pending = {pool.submit(solve, name, path, job) for name, (path, job) in jobs.items()}
        while pending:
            done, pending = wait(pending, timeout=0.5, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()


def _solve_remotely(path: str, job: TileJob, version: str) -> Tile:
    if version != __version__:
        raise FptError(
            f"A worker has fpt-instrument {__version__} and this machine has {version}. Install the same on all."
        )
    if not Path(path).exists():
        raise FptError(
            f"A worker cannot see {path}. Put the capture on a disk that every worker mounts at the same path."
        )
    with threadpool_limits(1), Capture(path) as capture:
        return solve_tile(capture, job, across_cores if job.alone else map, Device(job.settings.device))


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('--scheduler needs Dask. Install it with: pip install ".[dask]"') from error
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FptError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from error
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError as error:
        client.close()
        raise FptError(
            f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
        ) from error
    return client


def run_on_cluster(client: Any, jobs: Jobs, finished: Finished) -> Generator[str, None, None]:
    """Only a few tiles per thread are out at a time, so that results do not pile up on the workers."""
    from distributed import as_completed

    waiting, names, running = iter(jobs.items()), dict[str, str](), as_completed(loop=client.loop)

    def top_up() -> None:
        for name, (path, job) in islice(waiting, max(0, 3 * max(sum(client.nthreads().values()), 1) - len(names))):
            future = client.submit(_solve_remotely, str(path.resolve()), job, __version__, pure=False)
            names[future.key] = name
            running.add(future)

    top_up()
    for future in running:
        finished(name := names.pop(future.key), future.result())
        yield name
        top_up()
