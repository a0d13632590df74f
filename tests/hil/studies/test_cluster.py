"""A real Dask scheduler with two worker processes, all on loopback."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import hil
from hil.studies import workers
from tests.warm_python import WarmPython

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    # With few batches handed out at a time, the workers cannot finish ahead of the test.
    monkeypatch.setattr(workers, "_CLUSTER_WINDOW", 6)
    common = ["--scheduler-file", str(tmp_path / "scheduler.json"), "--host", "127.0.0.1"]
    common += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    imports = "distributed.cli.dask_worker", "hil.studies.running"
    with ExitStack() as stack:

        def start(program, *words):
            command = [sys.executable, "-m", f"distributed.cli.{program}", *common, *words]
            process = WarmPython(command, imports=imports, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = start("dask_scheduler", "--port", "0")
        single = "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path)
        processes = [start("dask_worker", *single) for _ in range(2)]
        client = distributed.Client(scheduler_file=common[1], timeout=120, set_as_default=False)
        stack.callback(client.close)
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(
            address=client.scheduler.address, client=client, scheduler=scheduler, workers=processes
        )


@pytest.mark.skipif(os.name != "posix", reason="a worker is frozen with SIGSTOP")
def test_a_study_survives_the_loss_of_a_worker_and_resumes_after_that_of_the_scheduler(
    cluster, study, table, tmp_path
):
    victim = cluster.workers[0]
    address = next(at for at, pid in cluster.client.run(os.getpid).items() if pid == victim.pid)

    def kill_a_busy_worker(progress):
        if progress.done > 25 and victim.poll() is None:
            victim.send_signal(signal.SIGSTOP)
            if cluster.client.processing()[address]:
                victim.kill()
                victim.wait()

    def kill_the_scheduler(progress):
        if progress.done > 25:
            cluster.scheduler.kill()

    expected = table(hil.run_study(study, store=tmp_path / "alone", workers=1))
    options = {"study": study, "scheduler": cluster.address}
    result = hil.run_study(store=tmp_path / "a", on_progress=kill_a_busy_worker, **options)
    assert victim.returncode == -signal.SIGKILL
    assert result.computed == 79 and table(result) == expected

    cluster.client.close()
    with pytest.raises(OSError, match="is gone"):
        hil.run_study(store=tmp_path / "b", on_progress=kill_the_scheduler, **options)
    resumed = hil.run_study(study, store=tmp_path / "b", workers=1)
    assert 25 < resumed.reused < 79 and table(resumed) == expected


def test_an_address_with_no_scheduler_is_named(study, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(hil.InputError, match=f"no Dask scheduler answers at {address}"):
            hil.run_study(study, store=tmp_path, scheduler=address)
