"""Who computes the blocks: threads here, or the workers of a Dask cluster."""

import hashlib
import logging
import pickle
import threading
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from gpbounds import __version__
from gpbounds.errors import InputError, check_count, missing_extra
from gpbounds.experiment.study import Work
from gpbounds.experiment.tally import Outcome
from gpbounds.experiment.threads import MOST_THREADS, in_order
from gpbounds.functions.user_code import imported_modules
from gpbounds.processes import children_ignore_ctrl_c

log = logging.getLogger(__name__)

Outcomes = Generator[tuple[range, Outcome], None, None]


class Executor(Protocol):
    def outcomes(self, work: Work, blocks: Iterable[range], threads: int) -> Outcomes:
        """Of each block, in order."""


@dataclass(frozen=True)
class Threads:
    def outcomes(self, work: Work, blocks: Iterable[range], threads: int) -> Outcomes:
        yield from in_order(work, blocks, threads)


_UNPACKED: dict[str, Work] = {}  # on a worker: the job that it is on
_UNPACKING = threading.Lock()


def _on_worker(version: str, digest: str, packed: bytes, block: range) -> Outcome:
    if version != __version__:
        raise InputError(f"A Dask worker has gpbounds {__version__}, and this is {version}.")
    with _UNPACKING:
        if digest not in _UNPACKED:
            _UNPACKED.clear()
            _UNPACKED[digest] = pickle.loads(packed)
            threadpool_limits(1)
        work = _UNPACKED[digest]
    return work(block)


def _packed(work: Work) -> bytes:
    """With the user's own modules in it by value, as the workers need not have their files."""
    import cloudpickle

    for module in imported_modules():
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(work)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The model or the filter cannot be sent to Dask workers: {error}. Keep open files and "
            "locks out of what its functions use."
        ) from None


@dataclass(frozen=True)
class Dask:
    address: str | None
    workers: int | None
    timeout: int

    def __post_init__(self) -> None:
        if find_spec("distributed") is None:
            raise missing_extra("executor=dask", "dask")
        check_count("executor.timeout", self.timeout, 10**6)
        if self.workers is not None:
            check_count("executor.workers", self.workers, MOST_THREADS)
        if self.address is not None and (self.workers or not isinstance(self.address, str)):
            raise InputError(
                "executor.address is like tcp://host:8786, and brings its own workers."
            )

    @contextmanager
    def _client(self, threads: int) -> Iterator[Any]:
        from distributed import Client, LocalCluster

        with ExitStack() as stack:
            target = self.address
            if target is None:
                workers = self.workers or threads
                with children_ignore_ctrl_c():
                    cluster = LocalCluster(
                        n_workers=workers,
                        threads_per_worker=max(1, threads // workers),
                        host="127.0.0.1",
                        dashboard_address=None,
                        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                        memory_limit=None,
                        silence_logs=logging.CRITICAL,
                    )
                target = stack.enter_context(cluster)
            try:
                client = Client(target, timeout=self.timeout, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at executor.address={self.address}: "
                    f"{str(error).splitlines()[0]}. Is `dask scheduler` running there?"
                ) from None
            yield stack.enter_context(client)

    def outcomes(self, work: Work, blocks: Iterable[range], threads: int) -> Outcomes:
        from distributed import KilledWorker

        packed = _packed(work)
        digest = hashlib.sha256(packed).hexdigest()
        pending: deque[tuple[range, Any]] = deque()

        def oldest() -> tuple[range, Outcome]:
            block, future = pending.popleft()
            return block, future.result()

        with self._client(threads) as client:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # A task and not scattered data, so that it outlives the worker that holds it.
                job = client.submit(bytes, packed, key=f"gpbounds-{digest}")
            slots = sum(client.nthreads().values())
            if not slots:
                log.info("Waiting for a worker to join the Dask cluster.")
            try:
                for number, block in enumerate(blocks, 1):
                    task = _on_worker, __version__, digest, job, block
                    pending.append((block, client.submit(*task, pure=False, priority=-number)))
                    if number % 16 == 0:  # Workers come and go.
                        slots = sum(client.nthreads().values())
                    while len(pending) > 16 + 4 * slots:
                        yield oldest()
                while pending:
                    yield oldest()
            except (KilledWorker, CancelledError) as error:
                raise OSError(f"The Dask cluster lost the work: {error}") from None
