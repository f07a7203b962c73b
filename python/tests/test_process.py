"""The package among threads, signals and forks, its command, and its examples."""

import doctest
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import nearflow
from nearflow import Index

PATIENCE = 60


def python(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_threads_share_an_index():
    def converse(number):
        for turn in range(200):
            index.update([number], [[1000 * number, turn]])
            assert index.query([1000 * number, 0], 1)[0][0, 0] == turn

    with Index("plane") as index, ThreadPoolExecutor(4) as pool:
        list(pool.map(converse, range(4)))


def test_another_thread_runs_during_a_query():
    points, go, order = np.random.default_rng(0).random((200_000, 2)), threading.Event(), []
    other = threading.Thread(target=lambda: go.wait() and order.append("other"))
    usual = sys.getswitchinterval()
    with Index("plane") as index:
        index.update(range(200_000), points)
        # Only a call that gives the lock up can let the other thread in.
        sys.setswitchinterval(1000)
        try:
            other.start()
            go.set()
            index.query(points)
            order.append("query")
        finally:
            sys.setswitchinterval(usual)
    other.join()
    assert order == ["other", "query"]


def test_ctrl_c_ends_a_query_and_the_index_goes_on():
    def interrupt(*_):
        # Only while the query is under way is the index busy.
        with pytest.raises(RuntimeError, match="signal handler"):
            len(index)
        raise KeyboardInterrupt

    points, usual = np.random.default_rng(0).random((400_000, 2)), signal.signal(signal.SIGALRM, interrupt)
    with Index("plane") as index:
        index.update(range(400_000), points)
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.1)
            index.query(points, 300)
        signal.signal(signal.SIGALRM, usual)
        assert index.query(points[7], 1)[1][0, 0] == 7


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_after_fork_an_old_index_raises_and_a_new_one_works():
    script = """
import os, nearflow, pandas
table = pandas.DataFrame({"x": [0], "y": [0]})
old = nearflow.Index()
old.update([1], [[0, 0]])
nearflow.replay(table, table)
if os.fork() == 0:
    for use in [lambda: old.query([0, 0]), lambda: len(old), lambda: nearflow.replay(table, table)]:
        try:
            use()
        except RuntimeError as error:
            print("fork" in str(error))
    old.close()
    del old
    new = nearflow.Index()
    new.update([2], [[0, 0]])
    print(new.query([0, 0], 1)[1][0, 0])
else:
    print(os.wait()[1], old.query([0, 0], 1)[1][0, 0])
"""
    assert python(script) == ["True", "True", "True", "2", "0", "1"]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_memory_of_a_closed_index_returns_to_the_system():
    script = """
import os, time
os.environ["MIMALLOC_PURGE_DELAY"] = "500"
import nearflow, numpy
resident = lambda: int(open("/proc/self/statm").read().split()[1])
ids, points = numpy.arange(1_000_000), numpy.random.default_rng(0).random((1_000_000, 2))
before = resident()
with nearflow.Index("plane") as index:
    index.update(ids, points)
    index.query(points[0])
    taken = resident() - before
# If it is never returned, the test's patience ends this.
while resident() - before > taken / 2:
    time.sleep(0.1)
print(taken)
"""
    assert int(python(script)[0]) * os.sysconf("SC_PAGE_SIZE") > 50e6


def test_only_numpy_is_needed():
    script = "import sys, nearflow; nearflow.Index().update([1], [[0, 0]], 5, 'a', {'b': 1}); print(*sys.modules)"
    assert {"pandas", "geopandas", "shapely", "polars", "pyarrow", "scipy"}.isdisjoint(python(script))


def test_the_command_comes_with_it():
    command = [sys.executable, "-m", "nearflow"]
    version = subprocess.run([*command, "--version"], capture_output=True, text=True, check=True)
    assert version.stdout == f"nearflow {nearflow.__version__}\n"
    assert subprocess.run([*command, "inspect", "absent.csv"], capture_output=True, check=False).returncode == 2


@pytest.mark.parametrize("module", [nearflow._index, nearflow._replay, nearflow._sjoin])
def test_the_examples_in_docstrings(module):
    failed, tried = doctest.testmod(module)
    assert (failed, tried > 0) == (0, True)


def test_the_examples_in_the_manual():
    failed, tried = doctest.testfile(str(Path(__file__).parents[2] / "docs/python.md"), module_relative=False)
    assert (failed, tried > 0) == (0, True)
