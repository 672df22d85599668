"""STDP makes a neuron find a spike pattern that is hidden in noise, with no teacher.

Run it as `python examples/stdp_pattern.py`. It saves the weights' course as stdp_pattern.png.
"""

import spikeplast as sp
from spikeplast.models import LIF
from spikeplast.models.lif import HiddenPatterns, PatternDetection
from spikeplast.plugins import STDP

# An input spike before an output spike strengthens its synapse; each output spike weakens all.
rule = STDP(a_minus=0, w_out=-0.005)
neuron = LIF(n_inputs=2000, threshold=150, weights=0.28)
record = sp.Record(variables=["output"])
result = sp.train(neuron, rule, HiddenPatterns(), measures=[PatternDetection()], record=record)

print(f"{result.metrics['hits']:.0%} of the pattern's showings make the neuron fire")
print(f"{result.metrics['false_alarms']:.1%} of the stretches of noise do")
result.plot("weight-history")["weight-history"].savefig("stdp_pattern.png")
