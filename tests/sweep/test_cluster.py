"""Sweeps on a Dask cluster of loopback processes."""

import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support import TIMEOUT_S, Running, events, free_port, wait_until
from tests.sweep.own import write_own

SMALL = ["sweep", "--grid", "16x16", "--seed", 3, "--snr", 10]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(ExitStack):
    """Its scheduler lacks this package, and its workers lack the user's files."""

    def __init__(self, folder):
        super().__init__()
        (folder / "bare" / "tools").mkdir(parents=True)
        (folder / "bare" / "tools" / "__init__.py").touch()  # hides ours
        self._folder, self._workers, port = folder, 0, free_port()
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start(["scheduler", "--port", str(port)], has_package=False)

    def add_worker(self, has_package=True):
        worker = self._start(["worker", self.address, "--nthreads", "1", "--no-nanny"], has_package)
        self._workers += 1
        log = self._folder / "dask.log"
        wait_until(lambda: log.read_text().count("Registered to") == self._workers, log.read_text)
        return worker

    def _start(self, argv, has_package):
        environment = os.environ | ({} if has_package else {"PYTHONPATH": str(self._folder / "bare")})
        with (self._folder / "dask.log").open("a") as log:
            command = [sys.executable, "-m", "dask", *argv, *LOCAL]
            process = subprocess.Popen(command, stderr=log, cwd=self._folder, env=environment)
        self.callback(process.wait)
        self.callback(process.kill)
        return process


@pytest.fixture
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as started:
        yield started


def points_of(lines):
    return [line for line in lines if line["event"] == "point"]


def test_a_users_class_travels_and_lost_workers_change_no_number(cluster, zak_here, tmp_path):
    write_own(tmp_path)
    flags = [*SMALL, "--receiver", "own:PilotCell", "--frames", 2000]
    first = cluster.add_worker()
    with Running(*flags, "--scheduler", cluster.address) as running:
        running.status()
        first.kill()
        assert f"dask worker {cluster.address}" in running.remark("the last worker has gone")
        cluster.add_worker()
        running.finish()
    assert len(running.remarks) == 1
    assert points_of(running.events) == points_of(events(zak_here(*flags, "--workers", 1, "--json").stdout)) != []
    failed = zak_here(*SMALL, "--receiver", "own:Failing", "--scheduler", cluster.address)
    assert (failed.returncode, "raise Odd(1, 2)" in failed.stderr) == (1, True), failed.stderr


def test_a_worker_without_the_package_and_a_lost_scheduler_get_one_line_each(cluster, zak_here, tmp_path):
    bare = cluster.add_worker(has_package=False)
    done = zak_here(*SMALL, "--scheduler", cluster.address)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "install zak-modem" in done.stderr
    bare.kill()
    with Running(*SMALL, "--scheduler", cluster.address) as running:
        running.remark("start one with dask worker")
        cluster.scheduler.kill()
        assert running.process.wait(TIMEOUT_S) == 1
        running.remark(f"the Dask scheduler at {cluster.address} has gone")
    assert len(running.remarks) == 2, "".join(running.remarks)
