"""Work in a forked process is done once, and leaves the caller's own files alone."""

import os
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="no second core to fork to"
)

PRELUDE = """
import gc, os, time, warnings
from pathlib import Path
from spikeplast.backends.second_core import side_by_side

parent = os.getpid()

def wait_for_child():
    while not Path("begun").exists():
        time.sleep(0.01)

def note(name):
    with open("jobs", "a") as file:
        print(name, "parent" if os.getpid() == parent else "child", file=file)
    Path("begun").touch()
"""


def command(folder, script):
    # An older numba compiles anew for a file that was written anew.
    if not (folder / "script.py").exists():
        (folder / "script.py").write_text(PRELUDE + script)
    return [sys.executable, "script.py"]


def run(folder, script):
    return subprocess.run(
        command(folder, script), cwd=folder, capture_output=True, text=True, timeout=100
    )


def test_each_job_is_done_once(tmp_path):
    run(tmp_path, "side_by_side([wait_for_child, *(lambda k=k: note(k) for k in range(30))])")
    done = (tmp_path / "jobs").read_text().splitlines()
    assert done[0] == "29 child"
    assert sorted(int(line.split()[0]) for line in done) == list(range(30))


@pytest.mark.parametrize("speech", ["1 / 0", "warnings.warn('heard')", "print('heard')"])
def test_what_a_job_has_to_say_reaches_the_caller(tmp_path, speech):
    done = run(tmp_path, f"side_by_side([wait_for_child, lambda: (note('job'), {speech})])")
    assert (tmp_path / "jobs").read_text() == "job child\njob parent\n"
    assert ("ZeroDivisionError" if "/" in speech else "heard") in done.stdout + done.stderr


def test_the_child_dies_with_its_parent(tmp_path):
    script = "side_by_side([lambda: time.sleep(60), lambda: (note('job'), time.sleep(60))])"
    process = subprocess.Popen(command(tmp_path, script), cwd=tmp_path, stdout=subprocess.PIPE)
    while not (tmp_path / "begun").exists() and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    # The pipe stays open for as long as either process lives.
    assert process.communicate(timeout=30)[0] == b""


def test_garbage_is_finalised_only_once(tmp_path):
    script = """
gc.disable()
cycle = [open("log", "w")]
cycle[0].write("once")
cycle.append(cycle)
class Closer:
    def __del__(self, file=cycle[0]):
        file.close()
cycle.append(Closer())
del cycle
# nixio collects when it closes a file.
side_by_side([wait_for_child, lambda: (gc.collect(), note("job"))])
gc.collect()
"""
    run(tmp_path, script)
    assert (tmp_path / "jobs").read_text() == "job child\n"
    assert (tmp_path / "log").read_text() == "once"


def test_a_rehearsal_fills_the_cache_only_while_something_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    script = """
from spikeplast.backends.cache import compiling_ahead
from spikeplast.backends.jit import kernel

@kernel
def first():
    return 1

@kernel
def second():
    return 2

with compiling_ahead(lambda: (second(), note("rehearsal"))):
    first()
print(second(), sum(second.stats.cache_misses.values()))
"""
    assert [run(tmp_path, script).stdout for _ in range(2)] == ["2 0\n"] * 2
    assert (tmp_path / "jobs").read_text() == "rehearsal child\n"
