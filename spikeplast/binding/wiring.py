"""What a binding needs to know of a user's `Synapses`: weights, ends, and arriving spikes."""

import re
from typing import Annotated, Any

import brian2
import numpy as np
from pydantic import Field

from spikeplast.arrays import Array, Floats, Ints
from spikeplast.backends.brian import array_of, require_runtime
from spikeplast.errors import InputError, listing
from spikeplast.parameters import Parameters

_ASSIGNED = re.compile(r"(?:^|[;\n])\s*(\w+?)(?:_post)?\s*[-+*]?=(?!=)([^;\n]*)")


class SharedOptions(Parameters):
    """The options of `spikeplast.bind` for every family."""

    weight: str = "w"
    """The variable of the Synapses that the rule changes."""
    weight_unit: Any = None
    """The quantity that weight 1 stands for; needed if the weight has a unit."""
    w_min: Any = None
    """The least weight, in the weight's unit; 0 for a conductance."""
    w_max: Any = None
    """The largest weight, in the weight's unit."""
    check: bool = True
    """Refuse a network that the weights and these options do not explain."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds the rule's own random numbers."""


def in_si(options: Parameters, key: str, group: Any, name: str, default: Any = None) -> float:
    """Return an option that must have the unit of one of a group's variables."""
    value = default if getattr(options, key) is None else getattr(options, key)
    dimensions = group.variables[name].dim
    is_number = isinstance(value, int | float | brian2.Quantity) and np.ndim(value) == 0
    is_zero = is_number and isinstance(value, int | float) and value == 0
    if (
        not is_number
        or not np.isfinite(value)
        or not (is_zero or brian2.get_dimensions(value) == dimensions)
    ):
        raise InputError(
            f"bind.{key} = {value!r}: give one finite value in the unit of {name!r}, which is "
            f"{brian2.get_unit(dimensions)!r}. {type(options).model_fields[key].description}"
        )
    return float(np.asarray(value))


def own_array(group: Any, name: str) -> Array:
    """Return a variable's values for the members of a group, which may be a subgroup."""
    values = array_of(group, name)
    if group.variables[name].scalar or group.variables.indices[name] not in ("_idx", "_sub_idx"):
        raise InputError(f"{name!r} of {group.name} is shared or linked; give each its own")
    return values[group.start : group.stop] if isinstance(group, brian2.Subgroup) else values


class PlasticSynapses:
    """The synapses, with their weights in the rule's own measure, in which one step is about 1."""

    def __init__(self, synapses: Any, options: SharedOptions, usual_unit: Any = None) -> None:
        require_runtime()
        self.synapses, self._name = synapses, options.weight
        self.pre: Ints = array_of(synapses, "_synaptic_pre") - synapses.source.start
        self.post: Ints = array_of(synapses, "_synaptic_post") - synapses.target.start
        if not len(self.pre):
            raise InputError(f"{synapses.name} has no synapses yet; call connect() before bind")
        own_array(synapses, self._name)
        self.dimensions = synapses.variables[self._name].dim
        fits = usual_unit is not None and brian2.get_dimensions(usual_unit) == self.dimensions
        usual = abs(usual_unit) if fits and not self.dimensions.is_dimensionless else 1.0
        self.unit = in_si(options, "weight_unit", synapses, self._name, usual)
        if not self.unit:
            raise InputError("bind.weight_unit is 0; give the quantity that weight 1 stands for")
        self.pathway, self.driven = self._pathway()
        self.bounds = self._bounds(options)

    def _pathway(self) -> tuple[Any, set[str]]:
        """Return the pathway that delivers the weight, and the variables that it adds to."""
        found = []
        equations, target = self.synapses.equations, self.synapses.target
        aliases = [
            name for name in equations.subexpr_names if self._name in equations[name].identifiers
        ]
        for pathway in (each for each in self.synapses._pathways if each.prepost == "pre"):
            carriers, written = {self._name, *aliases}, set()
            for name, value in _ASSIGNED.findall(pathway.code):
                if name != self._name and carriers & set(re.findall(r"\w+", value)):
                    written.add(name)
                    carriers.add(name)
            found.append((pathway, written))
        found = [each for each in found if each[1]] or found[:1]
        if len(found) > 1:
            raise InputError(
                f"{self._name!r} is delivered by the pathways "
                f"{listing(p.objname for p, _ in found)} "
                f"of {self.synapses.name}; give each pathway Synapses of its own"
            )
        pathway, written = found[0] if found else (None, set())
        return pathway, {name for name in written if name in target.variables}

    def _bounds(self, options: SharedOptions) -> tuple[float, float]:
        low, high = (
            default
            if getattr(options, key) is None
            else in_si(options, key, self.synapses, self._name)
            for key, default in (
                ("w_min", 0.0 if self._is_conductance() else -np.inf),
                ("w_max", np.inf),
            )
        )
        if not low < high:
            raise InputError("bind.w_min must lie below bind.w_max")
        first, last = sorted((low / self.unit, high / self.unit))
        return first, last

    def _is_conductance(self) -> bool:
        variables = self.synapses.target.variables
        found = [self.dimensions, *(variables[name].dim for name in self.driven)]
        conductances = brian2.siemens, brian2.siemens / brian2.metre**2
        return any(each.dim in found for each in conductances) or self._scales_a_force()

    def _scales_a_force(self) -> bool:
        """A conductance relative to the leak has no unit, but multiplies a term such as (E - v)."""
        equations: Any = getattr(self.synapses.target, "equations", None)
        for name in self.driven if equations else ():
            states = "|".join(equations.diff_eq_names - {name}) or "(?!)"
            force = rf"\((?=[^()]*\b(?:{states})\b)[^()]*-[^()]*\)"
            if re.search(rf"\b{name} *\* *{force}|{force} *\* *{name}\b", str(equations)):
                return True
        return False

    def check_unchanged(self) -> None:
        """Refuse synapses that were connected after the binding was made."""
        if len(self.synapses) != len(self.pre):
            raise InputError(
                f"{self.synapses.name} has gained synapses; bind after every connect()"
            )

    def stored_weights(self) -> Array:
        """Return Brian2's own array of the weights, in SI units."""
        return array_of(self.synapses, self._name)

    def weights(self) -> Floats:
        """Return a copy of the weights."""
        weights = self.stored_weights().astype(np.float64) / self.unit
        if not np.isfinite(weights).all():
            raise InputError(f"the weights {self._name!r} must be finite; set them so")
        return weights

    def set_weights(self, weights: Array) -> None:
        """Write the weights that have changed, within their bounds."""
        clipped = np.clip(weights, *self.bounds)
        changed = clipped != self.weights()
        self.stored_weights()[changed] = clipped[changed] * self.unit

    def declared(self, name: str) -> Array | None:
        """Return the variable in which the Synapses keep an array of the rule's, if they do."""
        is_declared = name != "weights" and name in self.synapses.equations.names
        return own_array(self.synapses, name) if is_declared else None

    def delays(self, dt: float) -> Floats:
        """Return each synapse's delay in seconds, rounded as Brian2 does for a source's `dt`."""
        delays = 0.0 if self.pathway is None else self.pathway.variables["delay"].get_value()
        return np.broadcast_to(np.floor(np.asarray(delays, float) / dt + 0.5) * dt, self.pre.shape)
