"""The model `dendritic`: a neuron whose branches are non-linear (Lauditi et al.).

N inputs xi of 0 or 1 reach K branches through weights W >= 0. For a branch l with n synapses, and
the transfer function g:

    branch input    lambda_l = sum_i W_li xi_li / sqrt(n) - sqrt(n) theta_d    (eq. 2c)
    somatic input   Delta = sum_l g(lambda_l) / sqrt(K) - sqrt(K) theta_s      (eq. 2b)

The neuron fires if Delta > 0. Its *potential* is the branches' mean output, which exceeds theta_s
in just that case. A learned state holds `weights` as [branch, input], `threshold` (theta_s),
`dendritic_threshold` (theta_d) and `branch_sizes`.

The core calls `resolve` (fill in the defaults), `prepare` (check the data), `trainer` or, without a
rule, `given_state`, and then `respond` and `record` (simulate with fixed weights).
"""

import dataclasses
import functools
import math
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from spikeplast import contracts
from spikeplast.arrays import LANES, Floats, Rng, State
from spikeplast.contracts import Backend, Footprint, Job, Model, Plot, Response, Run, Trainer
from spikeplast.data import Data, Patterns
from spikeplast.data.recording import Record, Recorded, Signal, Train
from spikeplast.errors import InputError, note
from spikeplast.families.dendritic import DendriticNeuron, DendriticRule, transfer as transfers
from spikeplast.io.read.images import Images
from spikeplast.io.read.load import FileSource
from spikeplast.parameters import Count, Level, auto
from spikeplast.theory.dendritic.capacity import solve_critical
from spikeplast.theory.dendritic.setting import ConvergenceError, Setting
from . import figures, thresholds
from .random_patterns import RandomPatterns
from .weights import GivenWeights, branch_sizes, padded, read_saved, stored_state

# The size of the paper's neuron.
_PAPERS_INPUTS = 999
_PAPERS_BRANCHES = 27
# The default number of branches leaves each at least this many active inputs, on average.
_FEWEST_ACTIVE = 8


class Dendritic(Model[Patterns, DendriticRule]):
    """Non-negative synapses on branches, whose non-linear outputs add up in the soma."""

    name = "dendritic"
    rules = (DendriticRule,)
    sources = (FileSource, RandomPatterns, Images)
    variables = ("input", "output", "branch_input", "branch_output", "potential")
    thread_safe = True
    fits_defaults = True
    axis_labels: ClassVar = {
        "n_inputs": "synapses $N$",
        "n_branches": "branches $K$",
        "theta_d": r"dendritic threshold $\theta_d$",
        "theta_s": r"somatic threshold $\theta_s$",
        "x_min": r"knee of the transfer $x_\mathrm{min}$",
        "gamma": r"steepness of the transfer $\gamma$",
        "input_level": r"input coding level $f_\mathrm{in}$",
    }

    n_inputs: Count | None = auto("The number of synapses N; taken from the data or the weights.")
    n_branches: Count | None = auto("The branches K: 27, or as many as get 8 active inputs each.")
    transfer: transfers.TransferChoice = "polsky"
    """polsky, relu, relu-sat, step, linear, or the [input, output] points of your own curve."""
    x_min: transfers.Knee = transfers.X_MIN
    """The input at which the Polsky transfer turns from linear to sigmoid."""
    gamma: transfers.Steepness = transfers.GAMMA
    """The steepness of that sigmoid."""
    theta_d: Annotated[float, Field(ge=1e-9, le=1e9)] | None = auto(
        "The dendritic threshold; by default, branch inputs get the spread that suits the rule."
    )
    theta_s: float | None = auto(
        "The somatic threshold; by default, the untrained neuron fires as often as it should."
    )
    input_level: Level | None = auto("The fraction of active inputs; taken from the data.")
    weights: GivenWeights | None = None
    """As [branch, input], in a list or a file: to simulate with, or for a rule to start from."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.n_inputs and self.n_branches and self.n_branches > self.n_inputs:
            raise ValueError(
                f"n_branches = {self.n_branches} is more than the {self.n_inputs} inputs, but "
                "each branch needs a synapse; lower n_branches"
            )
        if self.theta_s is not None:
            self.curve.require_reachable(self.theta_s)
        return self

    @property
    def curve(self) -> transfers.Transfer:
        """The transfer as a function."""
        return transfers.make_transfer(self.transfer, self.x_min, self.gamma)

    @property
    def neuron(self) -> DendriticNeuron:
        """What a rule needs to know of the resolved model."""
        assert self.n_inputs and self.n_branches and self.theta_d and self.input_level
        return DendriticNeuron(
            sizes=branch_sizes(self.n_inputs, self.n_branches),
            transfer=self.curve,
            theta_d=self.theta_d,
            input_level=self.input_level,
        )

    def resolve(
        self, data: Data | None, rule: DendriticRule | None
    ) -> tuple[Self, DendriticRule | None]:
        # A key comes from the user, else from the data or the given weights, else from a default.
        patterns = None if data is None else _binary(data)
        implied = {} if self.weights is None else read_saved(self.weights).implied_keys
        if patterns is not None:
            implied["n_inputs"] = patterns.n_inputs
        known = implied | {key: value for key, value in self if value is not None}

        n_inputs = int(known.get("n_inputs", _PAPERS_INPUTS))
        input_level = self.input_level
        if input_level is None:
            input_level = 0.5 if patterns is None else thresholds.coding_level(patterns.values)
        most_branches = max(int(n_inputs * input_level / _FEWEST_ACTIVE), 1)
        # The standard deviation that the branches' inputs should start with.
        spread = DendriticRule.spread if rule is None else rule.spread
        defaults = {
            "n_inputs": n_inputs,
            "n_branches": min(most_branches, _PAPERS_BRANCHES),
            "input_level": input_level,
            "theta_d": thresholds.dendritic_threshold(spread, input_level),
        }
        model = self.parse(defaults | known, "model")
        neuron = model.neuron
        model = model.fill(theta_s=thresholds.somatic_threshold(neuron, _output_level(data)))
        model.given_weights()  # raises if they do not fit the branches

        if rule is not None:
            return model, rule.resolve(neuron)
        guessed = [key for key in ("theta_d", "theta_s") if key not in known]
        if self.weights is not None and guessed:
            values = " and ".join(f"{key} = {getattr(model, key):.4g}" for key in guessed)
            note(f"model.weights are simulated with the default {values}; set those that they need")
        return model, None

    def given_weights(self) -> Floats | None:
        """Return the weights that the user gave, if any, in the shape that a rule sees."""
        if self.weights is None:
            return None
        return padded(read_saved(self.weights).weights, self.neuron)

    def prepare(self, data: Data) -> Patterns:
        patterns = _binary(data)
        if patterns.n_inputs != self.n_inputs:
            raise InputError(
                f"the model has n_inputs = {self.n_inputs}, but each pattern has "
                f"{patterns.n_inputs}; make them agree"
            )
        return patterns

    def trainer(self, job: Job) -> Trainer:
        theta_s = self.theta_s or 0.0
        if job.backend == "brian2":
            from .brian2_model import DendriticBrianTrainer

            return DendriticBrianTrainer(job, self.neuron, theta_s, self.given_weights())
        from .engine import DendriticNumbaTrainer

        return DendriticNumbaTrainer(job, self.neuron, theta_s, self.given_weights())

    def given_state(self, data: Data | None, rng: Rng) -> State:
        weights = self.given_weights()
        if weights is None:
            weights = DendriticRule().initial_state(self.neuron, rng)["weights"]
        return stored_state(self.neuron, self.theta_s or 0.0, {"weights": weights})

    def respond(self, state: State, data: Patterns, backend: Backend, rng: Rng) -> Response:
        if backend == "brian2":
            from .brian2_model import simulate_somatic_inputs
        else:
            from .engine import simulate_somatic_inputs
        neuron = self.neuron
        theta_s = float(state["threshold"])
        weights = padded(state["weights"], neuron)
        somatic_inputs = simulate_somatic_inputs(neuron, theta_s, weights, data.values)
        if not np.isfinite(somatic_inputs).all():
            raise InputError("the somatic input overflows; scale the weights down")
        potentials = theta_s + somatic_inputs / math.sqrt(len(neuron.sizes))
        return Response(
            prediction=(somatic_inputs > 0).astype(np.int64),
            margin=somatic_inputs,
            columns={"peak": potentials},  # a pattern has only one potential
        )

    def branch_inputs(self, state: State, data: Patterns) -> Floats:
        """Return the input of each branch (eq. 2c), as [pattern, branch]."""
        neuron = self.neuron
        flat_weights = padded(state["weights"], neuron)[neuron.present]  # without the padding
        first_inputs = neuron.sizes.cumsum() - neuron.sizes
        sums = np.add.reduceat(data.values * flat_weights, first_inputs, axis=1)
        return np.asarray((sums - neuron.sizes * neuron.theta_d) / np.sqrt(neuron.sizes))

    def record(self, state: State, data: Patterns, options: Record, rng: Rng) -> list[Recorded]:
        # The times are those of the Brian2 network: inputs at 0 ms, the answer at 1 ms.
        trials = []
        response = self.respond(state, data, "numba", rng)
        assert response.prediction is not None
        for index, inputs in enumerate(self.branch_inputs(state, data)):
            active = np.flatnonzero(data.values[index])
            output_times = [1.0] if response.prediction[index] else []
            trains = {
                "input": Train(times=np.zeros(len(active)), units=active),
                "output": Train(times=np.array(output_times)),
            }
            values = {
                "branch_input": inputs,
                "branch_output": self.curve(inputs),
                "potential": response.columns["peak"][index],
            }
            # Each signal has the same value in both steps.
            signals = {name: Signal(np.stack([v, v]), dt=1.0) for name, v in values.items()}
            trials.append(Recorded(t_start=0.0, t_stop=2.0, trains=trains, signals=signals))
        return trials

    def plots(self, result: Run) -> dict[str, Plot]:
        return {name: functools.partial(draw, result=result) for name, draw in figures.ALL.items()}

    def memory(self, footprint: Footprint) -> int:
        padded_inputs = footprint.n_inputs + LANES * (self.n_branches or _PAPERS_BRANCHES)
        # Both are generous: a packed pattern has one bit for each input, and a weight 8 bytes.
        packed_pattern_bytes = footprint.n_patterns * (padded_inputs // 4 + 64)
        weight_bytes = 100 * padded_inputs
        return 2 * footprint.n_bytes + packed_pattern_bytes + weight_bytes

    def setting(self, output_level: float = 0.5, margin: float = 0.0) -> Setting:
        """Return the resolved model as the replica theory sees it."""
        shared = {key: value for key, value in self if key in Setting.model_fields}
        return Setting(**shared, output_level=output_level, margin=margin)

    def theory(self, source: contracts.Source | None) -> dict[str, float]:
        if not isinstance(source, RandomPatterns) or self.theta_d is None or self.theta_s is None:
            return {}
        try:
            setting = self.fill(input_level=source.input_level).setting(source.output_level)
            critical = solve_critical(setting)
        except ConvergenceError:
            return {}
        expected = {"capacity": critical.capacity, "silent_fraction": critical.silent_fraction}
        return {key: value for key, value in expected.items() if math.isfinite(value)}


def _output_level(data: Data | None) -> float:
    """Return the fraction of the patterns for which a neuron should fire."""
    if data is None or data.labels is None:
        return 0.5
    n_classes = len(data.classes)
    if n_classes > 2:
        return 1 / n_classes  # each class has its own neuron
    return thresholds.coding_level(data.labels)


def _binary(data: Data) -> Patterns:
    """Check that the patterns hold only 0 and 1, and return them as bytes."""
    if not isinstance(data, Patterns) or data.values.ndim != 2:
        raise InputError(
            "model 'dendritic' takes patterns as [pattern, input]; save them as `patterns` in an "
            '.npz, or use type = "images"'
        )
    values = data.values
    if values.dtype == np.uint8 and values.max() <= 1:
        return data
    is_invalid = (values != 0) & (values != 1)
    if is_invalid.any():
        row, column = np.unravel_index(is_invalid.argmax(), values.shape)
        raise InputError(
            f"patterns[{row}, {column}] is {values[row, column]}, but model 'dendritic' takes "
            'inputs of 0 or 1; binarise them, or use type = "images" to have that done'
        )
    return dataclasses.replace(data, values=values.astype(np.uint8))
