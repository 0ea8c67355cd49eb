"""Real worker processes, and a real Dask cluster that these tests start on loopback."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import psutil
import pytest

from bayesmix import InputError
from bayesmix._compare.bootstrap import Store, bootstrap_search
from bayesmix._support import tasks
from bayesmix._support.tasks import check_workers, run_tasks
from tests.support.resources import PROJECT

UNGUARDED_SCRIPT = """
import os, pathlib, time
from bayesmix._support.tasks import run_tasks

def wait(number):
    pathlib.Path(f"{os.getpid()}.pid").touch()
    time.sleep(600)

try:
    list(run_tasks(wait, range(4), jobs=2))
except KeyboardInterrupt:
    print("interrupted")
"""


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("jobs", [1, 2])
def test_results_carry_their_index_and_errors_reach_the_caller(jobs):
    def inverse(number):
        if number == 0:
            raise InputError("no inverse")
        return 1 / number

    assert dict(run_tasks(inverse, [1, 2, 4], jobs=jobs)) == {0: 1, 1: 0.5, 2: 0.25}
    with pytest.raises(InputError, match="no inverse"):
        list(run_tasks(inverse, [1, 0], jobs=jobs))


def test_a_dead_worker_is_reported_and_the_next_call_works():
    with pytest.raises(ChildProcessError, match="worker process died"):
        list(run_tasks(os._exit, [1, 1], jobs=2))
    assert dict(run_tasks(abs, [-1, -2], jobs=2)) == {0: 1, 1: 2}


@pytest.mark.parametrize("interrupt", [True, False], ids=["ctrl-c", "parent killed"])
def test_workers_of_a_plain_script_end_with_it(tmp_path, interrupt):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    script = subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test run in the background of a shell inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        if interrupt:
            os.killpg(script.pid, signal.SIGINT)
            assert script.communicate(timeout=180) == ("interrupted\n", "")
    finally:
        script.kill()
        script.communicate(timeout=180)
    wait_for(lambda: not any(is_running(int(path.stem)) for path in tmp_path.glob("*.pid")))


def test_bad_workers_are_refused(monkeypatch):
    with pytest.raises(InputError, match="jobs must be 1 or more"):
        check_workers(0, None)
    monkeypatch.setattr(tasks, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:  # Ours, and not listening.
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="No Dask scheduler answers"):
            check_workers(None, f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


@pytest.mark.parametrize(
    ("scheme", "settings", "message"),
    [
        ("tls", {}, "needs TLS certificates"),
        ("tls", {"tls.ca-file": "absent.pem", "tls.client.cert": "absent.pem"}, "cannot be used"),
        ("tcp", {"require-encryption": True}, "encryption required"),
    ],
)
def test_missing_certificates_are_named(monkeypatch, scheme, settings, message):
    import dask

    monkeypatch.setattr(tasks, "_CONNECT_SECONDS", 0.3)
    settings = {f"distributed.comm.{key}": value for key, value in settings.items()}
    with socket.socket() as reserved, dask.config.set(settings):  # Ours, and not listening.
        reserved.bind(("127.0.0.1", 0))
        before = set(threading.enumerate())
        with pytest.raises(InputError, match=message):
            check_workers(None, f"{scheme}://127.0.0.1:{reserved.getsockname()[1]}")
    # A loop that is left to the garbage collector can block the next client's start.
    assert "IO loop" not in [thread.name for thread in set(threading.enumerate()) - before]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, its process, and two worker processes."""
    from distributed import Client

    file = tmp_path / "scheduler.json"
    [http] = re.findall(r'^http="(.*)"', (PROJECT / "docs/cluster.md").read_text("utf-8"), re.M)
    assert "--dashboard-address 127.0.0.1:" in http
    local = ["--host", "127.0.0.1", *http.split()]
    with ExitStack() as stack:

        def start(program, *options):
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *local, *options]
            command += ["--scheduler-file", str(file)]
            process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield address, scheduler, workers


def test_a_cluster_that_loses_a_worker_gives_the_same_graphs(found, cluster, tmp_path, monkeypatch):
    address, _, workers = cluster
    add = Store.add

    def add_and_kill(store, number, graph):
        add(store, number, graph)
        workers[0].kill()

    monkeypatch.setattr(Store, "add", add_and_kill)
    support = bootstrap_search(found, 8, store=tmp_path / "bootstrap.jsonl", scheduler=address)
    assert workers[0].wait() == -signal.SIGKILL
    assert support.graphs == bootstrap_search(found, 8, jobs=1).graphs


def test_failures_on_a_cluster_are_explained(cluster, monkeypatch):
    address, scheduler, workers = cluster
    for process in (scheduler, *workers):
        sockets = psutil.Process(process.pid).net_connections()
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "__version__", "0")
        with pytest.raises(InputError, match="A Dask worker has bayesmix"):
            list(run_tasks(abs, [1], scheduler=address))
    results = run_tasks(time.sleep, [0, 20], scheduler=address)
    with pytest.raises(ConnectionError, match="went away"):
        for _ in results:
            scheduler.kill()
