"""How many patterns can binary synapses store? Sweep the load, and draw the share solved.

Run it as `python examples/capacity_curve.py`. It saves the curve as capacity_curve.png.
"""

import spikeplast as sp

protocol = {
    "model": {"type": "discrete-tempotron", "n_inputs": 250, "n_bins": 10},
    "data": {"type": "random"},
    "rule": {"type": "bpi", "max_epochs": 2000},
    "sweep": {"repeats": 10, "data.load": [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]},
}
result = sp.run(protocol)

for line in result.summary:
    print(f"load {line['data.load']}: {line['solved']:.0%} of the instances are solved")
result.plot("solved")["solved"].savefig("capacity_curve.png")
