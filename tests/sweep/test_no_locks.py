"""Output folders and data on a file system that has no locks."""

import errno
import fcntl
import os
import socket
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import spikeplast as sp
from spikeplast.io.write.output_lock import OutputFolder, lock_output
from spikeplast.io.write.work import Work

pytestmark = [
    pytest.mark.usefixtures("no_figures"),
    pytest.mark.skipif(sys.platform != "linux", reason="the mock looks files up in /proc"),
]

HOLD = """\
import fcntl, sys
with open(sys.argv[1], "r+b") as file:
    fcntl.lockf(file, fcntl.LOCK_EX)
    print(flush=True)
    input()
"""


def remove_locks(monkeypatch, code=errno.ENOLCK):
    """Let every lock under the current folder fail, those that HDF5 takes in C too."""
    place = Path.cwd()

    def refuse(path):
        if Path(os.fsdecode(path)).resolve().is_relative_to(place):
            raise OSError(code, os.strerror(code))

    def flock(file, operation, usual=fcntl.flock):
        refuse(f"/proc/self/fd/{file if isinstance(file, int) else file.fileno()}")
        usual(file, operation)

    def locking(usual):
        def call(name, *flags, fapl=None, **options):
            if fapl is None or fapl.get_file_locking()[0]:
                refuse(name)
            return usual(name, *flags, fapl=fapl, **options)

        return call

    monkeypatch.setattr(fcntl, "flock", flock)
    for name in ("create", "open"):
        monkeypatch.setattr(h5py.h5f, name, locking(getattr(h5py.h5f, name)))


def leave_owner(monkeypatch, host, pid):
    """Leave in `out` what a process leaves that is killed."""
    with monkeypatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: host)
        patch.setattr(os, "getpid", lambda: pid)
        with lock_output(OutputFolder(Path("out")), Work()):
            files = {path: path.read_bytes() for path in Path("out/.unfinished").iterdir()}
    Path("out/.unfinished").mkdir(parents=True)
    for path, content in files.items():
        path.write_bytes(content)


@pytest.fixture
def short(study):
    study.write(sweep={"measure.probe.value": [1, 2]})
    return study


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_still_has_one_owner(study, monkeypatch, code):
    remove_locks(monkeypatch, code)
    output = OutputFolder(Path("out"))
    for _ in range(2):
        with lock_output(output, Work()):
            with pytest.raises(sp.InputError, match=rf"process \({os.getpid()} on "):
                lock_output(output, Work()).__enter__()
            assert len(list(Path("out/.unfinished").glob("owner*"))) == 1
    assert not Path("out").exists()


def test_an_owner_is_replaced_only_if_it_is_known_to_have_ended(short, cli, monkeypatch):
    remove_locks(monkeypatch)
    with subprocess.Popen(["true"]) as ended:
        pass
    command = "run", "study.toml", "--out", "out", "--jobs", "1"
    for host, pid in (("node17", ended.pid), (socket.gethostname(), os.getppid())):
        leave_owner(monkeypatch, host, pid)
        before = short.contents("out")
        code, _, err = cli(*command)
        assert (code, short.contents("out")) == (2, before)
        assert f"({pid} on {host})" in err
        Path(err.partition("remove ")[2].partition(";")[0]).unlink()
    leave_owner(monkeypatch, socket.gethostname(), ended.pid)
    assert cli(*command).code == 0
    assert not Path("out/.unfinished").exists()


def test_with_locks_another_host_takes_over_at_once(short, monkeypatch):
    leave_owner(monkeypatch, "node17", os.getppid())
    assert len(short.run(out="out").rows) == 2


def test_the_store_of_a_sweep_takes_no_lock(short):
    Path("fail-2").touch()
    short.run(out="out ?#%20")
    Path("fail-2").unlink()
    holder = short.start("-c", HOLD, "out ?#%20/.unfinished/runs.sqlite", stdin=subprocess.PIPE)
    assert holder.stdout.readline() == "\n"
    assert not short.run(out="out ?#%20").failures
    assert len(short.log("ended")) == 2


def test_hdf5_files_are_written_and_read(study, monkeypatch):
    remove_locks(monkeypatch)
    tables = {
        "model": {"type": "tempotron", "weights": [0.5] * 5},
        "data": {"type": "random", "n_patterns": 2, "duration": "50 ms", "rate": "100 Hz"},
    }
    n_spikes = len(sp.run(tables, out="out").data.times)
    for name in ("copy.nix", "copy.nwb"):
        assert len(sp.load(sp.export("out", name)).times) == n_spikes
    assert h5py.is_hdf5(sp.export("out", "copy.nir"))
