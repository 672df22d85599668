"""The default threshold for weights of 0 and 1."""

from spikeplast.theory.tempotron import input_level


def zero_one_threshold(n_inputs: int, n_bins: int, output_level: float) -> float:
    """Return the threshold at which half of the synapses being 1 fires nearest to that often."""
    from scipy.stats import binom

    level = input_level(n_bins, output_level)
    depolarisation = binom(max(n_inputs // 2, 1), level)
    upper = int(depolarisation.ppf(1 - level))
    nearest = min(
        (upper - 1, upper), key=lambda k: abs(1 - depolarisation.cdf(k) ** n_bins - output_level)
    )
    return max(nearest, 0) + 0.5
