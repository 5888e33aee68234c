import functools
import os
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from hil_adapters.interface.adapter import Adapter, Steps
from hil_adapters.interface.errors import BadInput, RigFault
from hil_adapters.parallel.adapter import ParallelAdapter
from hil_adapters.plants.function import FunctionAdapter
from hil_adapters.plants.python_file import load_function

pytestmark = pytest.mark.slow

X = np.column_stack([np.arange(23.0), np.random.default_rng(0).random(23)])
U = np.random.default_rng(1).random((23, 1))

PLANT = """
import os, pathlib, time
import numpy as np

HERE = pathlib.Path(__file__).parent

def step(x, u):
    print("chatter")
    return np.sin(x) + u

def dies_once(x, u):
    if x[0] == 11 and not (HERE / "died").exists():
        (HERE / "died").touch()
        os.kill(os.getpid(), 9)
    return step(x, u)

def dies(x, u):
    os._exit(70)

def raises(x, u):
    return 1 / int(x[0] < 5) * x

def hangs(x, u):
    (HERE / f"{os.getpid()}.pid").touch()
    time.sleep(60)
"""


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT, "utf-8")
    return lambda name: functools.partial(
        load_function, tmp_path / "plant.py", name, vectorized=False, period=0.1
    )


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("workers", [1, 3])
def test_samples_and_info_are_those_of_one_adapter(plant, workers, capfd):
    alone = plant("step")()
    with ParallelAdapter(plant("step"), workers=workers) as rig:
        assert rig.info() == alone.info()
        for count in (23, 1, 0):
            steps = rig.step(X[:count], U[:count])
            assert np.array_equal(steps.start, X[:count])
            assert np.array_equal(steps.end, alone.step(X[:count], U[:count]))
    assert capfd.readouterr().out == ""


def test_a_local_class_is_opened_and_closed_and_its_misses_kept(tmp_path):
    class Patchy(Adapter):
        def open(self):
            self.offset = 0.25

        def close(self):
            (tmp_path / str(os.getpid())).touch()

        def step(self, x, u):
            return Steps(x + self.offset, x * u, x[:, 0] != 4 if 4 in x else None)

    with ParallelAdapter(Patchy, workers=1) as rig:
        steps = rig.step(X, U)
    assert np.array_equal(steps.start, X + 0.25)
    assert np.flatnonzero(~steps.reached).tolist() == [4]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_killed_worker_is_replaced(plant, tmp_path):
    with ParallelAdapter(plant("dies_once"), workers=2) as rig:
        assert np.array_equal(rig.step(X, U).end, plant("step")().step(X, U))
    assert (tmp_path / "died").exists()


@pytest.mark.parametrize(
    ("name", "message"), [("raises", r"plant.py line \d+.* x = \[5.0,"), ("dies", "status 70")]
)
def test_the_first_failure_is_reported(plant, name, message):
    with ParallelAdapter(plant(name), workers=2) as rig, pytest.raises(BadInput, match=message):
        rig.step(X, U)


def test_a_worker_with_another_plant_is_refused(plant, tmp_path):
    with ParallelAdapter(plant("step"), workers=1) as rig:
        (tmp_path / "plant.py").write_text(PLANT.replace("sin", "cos"), "utf-8")
        with pytest.raises(BadInput, match="another plant"):
            rig.step(X, U)


def test_what_cannot_run_in_parallel_is_refused(plant):
    class Real(Adapter):
        moves_hardware = True
        step = open = None

    with pytest.raises(BadInput, match="real rig"):
        ParallelAdapter(Real, workers=2).open()
    with pytest.raises(BadInput, match="--workers is 0"):
        ParallelAdapter(plant("step"), workers=0)
    with pytest.raises(BadInput, match="not both"):
        ParallelAdapter(plant("step"), workers=2, cluster="never used")
    lock = threading.Lock()
    with pytest.raises(BadInput, match="can't be copied"):
        ParallelAdapter(lambda: FunctionAdapter(lambda x, u: lock), workers=1).step(X, U)


SCRIPT = """
import pathlib, signal, sys
import numpy as np
from hil_adapters.plants.python_file import load_function
from hil_adapters.parallel.adapter import ParallelAdapter

signal.signal(signal.SIGINT, signal.default_int_handler)
make = lambda: load_function(pathlib.Path("plant.py"), "hangs", vectorized=False, period=1)
try:
    with ParallelAdapter(make, workers=2) as rig:
        rig.step(np.ones((9, 1)), np.ones((9, 1)))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.skipif(os.name != "posix", reason="signals a process group")
@pytest.mark.parametrize(("how", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_busy_workers_end_quietly_with_an_unguarded_script(plant, tmp_path, how, status):
    (tmp_path / "script.py").write_text(SCRIPT, "utf-8")
    with subprocess.Popen(
        [sys.executable, "script.py"], cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True
    ) as parent:
        try:
            wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
            os.killpg(parent.pid, getattr(signal, how))
            # The workers share this pipe, so it closes only when the last of them has ended.
            assert parent.communicate(timeout=30)[1] == b""
        finally:
            parent.kill()
    assert parent.returncode == status


def test_a_dask_cluster_survives_a_killed_worker_and_reports_its_own_end(plant, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        address = cluster.scheduler_address
        with ParallelAdapter(plant("raises"), cluster=address) as rig:  # noqa: SIM117
            with pytest.raises(BadInput, match=r"x = \[5.0,"):
                rig.step(X, U)
        with ParallelAdapter(plant("dies_once"), cluster=address) as rig:
            assert np.array_equal(rig.step(X, U).end, plant("step")().step(X, U))
            assert (tmp_path / "died").exists()
            cluster.close()
            with pytest.raises(RigFault, match="has gone"):
                rig.step(X, U)


def test_a_scheduler_that_is_not_there_is_a_fault(plant, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("hil_adapters.parallel.cluster.CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        rig = ParallelAdapter(plant("step"), cluster=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(RigFault, match="No Dask scheduler"):
            rig.step(X, U)


def test_a_missing_extra_gives_the_install_command(plant, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(BadInput, match=r"pip install .dask\[distributed\]"):
        ParallelAdapter(plant("step"), cluster="never used").step(X, U)
