"""A rule that logs the epochs at which it goes on, and can be held up in mid-training."""

import os
import sys
import time
from pathlib import Path

from spikeplast.plugins import BPI
from spikeplast.sweep.workers import run_checkpoints

# In a worker process, which no test can patch.
if sys.argv[0].endswith("worker.py"):
    run_checkpoints._FEWEST_SECONDS = run_checkpoints._SHARE_OF_AGE = 0


class Watched(BPI):
    name = "watched"

    def robustness(self, epochs):
        if epochs[0] != self.max_epochs - 1:
            with Path("epochs").open("a") as file:
                print(epochs[0], os.getpid(), file=file)
            while epochs[0] and Path("hold").exists():
                time.sleep(0.02)
        return super().robustness(epochs)
