"""Writing in a forked process leaves the caller's own files alone."""

import subprocess
import sys

SCRIPT = """
import gc
from pathlib import Path
from spikeplast.io.write.second_core import meanwhile

def write():
    gc.collect()  # as nixio does when it closes a file
    Path("written").touch()

gc.disable()
cycle = [open("log", "w")]
cycle[0].write("once")
cycle.append(cycle)
class Closer:
    def __del__(self, file=cycle[0]):
        file.close()
cycle.append(Closer())
del cycle
with meanwhile(write):
    pass
gc.collect()
"""


def test_garbage_is_finalised_only_once(tmp_path):
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, check=True)
    assert (tmp_path / "written").exists()
    assert (tmp_path / "log").read_text() == "once"
