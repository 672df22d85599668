"""Store patterns in a stochastic recurrent network by DCM, and recall them from damaged cues.

Run it as `python examples/attractor_memory.py`.
"""

import numpy as np

import spikeplast as sp
from spikeplast.models import Recurrent
from spikeplast.plugins import DCM, Hebb

rng = np.random.default_rng(0)
patterns = rng.choice([-1, 1], (50, 200))
cues = np.where(rng.random(patterns.shape) < 0.1, -patterns, patterns)

for rule in (DCM(), Hebb()):
    network = sp.train(Recurrent(), rule, sp.Patterns.from_array(patterns))
    recalled = network.predict(sp.Patterns.from_array(cues))["recalled"]
    restored = np.mean(recalled == patterns, axis=1) >= 0.99
    print(f"{rule.name}: {restored.mean():.0%} of {len(patterns)} patterns are restored")
