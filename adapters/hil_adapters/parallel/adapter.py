"""Samples a slow simulator on many cores, or on a cluster."""

import os
from collections.abc import Callable
from typing import Protocol

import numpy as np

from hil_adapters.interface.adapter import Adapter, RigInfo, Steps
from hil_adapters.interface.arrays import Floats
from hil_adapters.interface.errors import BadInput
from hil_adapters.interface.stream import StreamAdapter
from hil_adapters.interface.user_code import running_user_code
from hil_adapters.parallel.worker import Recipe, Task

# Experiments differ in cost, so each worker gets several tasks and the quick ones take more.
TASKS_PER_WORKER = 4


class Workers(Protocol):
    def count(self) -> int: ...

    def run(self, tasks: list[Task]) -> list[Steps]:
        """Return the results in order. If several tasks fail, raise the first one's error."""

    def close(self) -> None: ...


class ParallelAdapter(Adapter):
    """Splits each batch among copies of the adapter that `make()` returns.

    workers: how many local processes; by default one for each core
    cluster: the address of a Dask scheduler, in place of local processes
    """

    moves_hardware = False

    def __init__(
        self, make: Callable[[], Adapter], *, workers: int | None = None, cluster: str | None = None
    ) -> None:
        if workers is not None and cluster is not None:
            raise BadInput("Give --workers for local processes or --cluster for Dask, not both.")
        most = max(64, 4 * (os.cpu_count() or 1))
        if workers is not None and not 1 <= workers <= most:
            raise BadInput(f"--workers is {workers}. Give a number from 1 to {most}.")
        self._make, self._count, self._cluster = make, workers, cluster
        self._info: RigInfo | None = None
        self._workers: Workers | None = None

    def info(self) -> RigInfo:
        if self._info is None:
            with running_user_code():
                adapter = self._make()
                if adapter.moves_hardware:
                    raise BadInput(
                        "A real rig runs one experiment at a time. Leave out --workers and "
                        "--cluster, which are for simulators."
                    )
                if isinstance(adapter, StreamAdapter):
                    raise BadInput(
                        "A rig that can't be reset is sampled along one trajectory. Leave out "
                        "--workers and --cluster."
                    )
                with adapter:
                    self._info = adapter.info()
        return self._info

    def open(self) -> None:
        self.info()  # Workers wait for the first batch: a run that is resumed may need none.

    def close(self) -> None:
        workers, self._workers = self._workers, None
        if workers is not None:
            workers.close()

    def step(self, x: Floats, u: Floats) -> Steps:
        if len(x) == 0:
            return Steps(x, x)
        try:
            self._workers = self._workers or self._start()
            count = min(len(x), TASKS_PER_WORKER * self._workers.count())
            tasks = list(zip(np.array_split(x, count), np.array_split(u, count), strict=True))
            answers = self._workers.run(tasks)
        except BaseException:
            self.close()  # Tasks in flight must not be taken for the next batch's answers.
            raise
        reached = None
        if any(part.reached is not None for part in answers):
            reached = np.concatenate(
                [np.ones(len(p.end), bool) if p.reached is None else p.reached for p in answers]
            )
        start = np.concatenate([part.start for part in answers])
        return Steps(start, np.concatenate([part.end for part in answers]), reached)

    def _start(self) -> Workers:
        recipe = Recipe.of(self._make, self.info().identity)
        if self._cluster is not None:
            from hil_adapters.parallel.cluster import Cluster

            return Cluster(recipe, self._cluster)
        from hil_adapters.parallel.processes import Processes

        return Processes(recipe, self._count or os.cpu_count() or 1)
