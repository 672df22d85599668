"""The neuron with non-linear dendrites of Lauditi et al., with its data and its measures.

Start with `model.py`. `training.py` runs the epochs, on the backend in `engine.py` (numba, with
`kernels.py`) or in `brian2_model.py`.
"""

from spikeplast.io.read.images import Images
from .measures import Generalisation, ReplicaTheory, WeightDistribution
from .model import Dendritic
from .noise import InputNoise, SynapticNoise
from .random_patterns import RandomPatterns

__all__ = [
    "Dendritic",
    "Generalisation",
    "Images",
    "InputNoise",
    "RandomPatterns",
    "ReplicaTheory",
    "SynapticNoise",
    "WeightDistribution",
]
