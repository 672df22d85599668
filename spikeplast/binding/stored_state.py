"""Let Brian2's `store` and `restore` rewind the bindings of a `Synapses`.

Brian2 refuses a stored state with one name more or less than the network has. So a binding stores
nothing under its own name, and a state opens whichever rules are bound by then.
"""

import weakref
from collections import OrderedDict
from typing import Any, NamedTuple, TypeVar

from spikeplast.contracts import Rule
from spikeplast.errors import note
from .base import Binding
from .wiring import SharedOptions

_Binding = TypeVar("_Binding", bound=Binding)


def stored_with_synapses(binding: _Binding, rule: Rule, options: SharedOptions) -> _Binding:
    """Make the state of a binding that was just built part of its Synapses', and return it."""
    synapses = binding.wiring.synapses
    if "_bound_rules" not in vars(synapses):
        synapses._bound_rules = _BoundRules(synapses)
    # A function is spelled with its address, which no other process shares.
    kind = repr((rule, [(key, value) for key, value in options if not callable(value)]))
    synapses._bound_rules.entries[binding] = _Entry(kind, binding.snapshot())
    return binding


class _Entry(NamedTuple):
    kind: str
    """The rule and the options. Bindings of one kind can take each other's state."""
    at_start: dict[str, Any]


class _BoundRules:
    """Stands in for the two methods by which Brian2 stores and restores a Synapses."""

    def __init__(self, synapses: Any) -> None:
        self.entries = weakref.WeakKeyDictionary[Binding, _Entry]()
        self._store, self._restore = synapses._full_state, synapses._restore_from_full_state
        synapses._full_state, synapses._restore_from_full_state = self.store, self.restore

    def store(self) -> Any:
        # An OrderedDict takes attributes, which are saved with it and which Brian2 passes over.
        state = OrderedDict(self._store())
        for binding, entry in list(self.entries.items()):
            vars(state).setdefault(entry.kind, {})[binding.name] = binding.snapshot()
        return state

    def restore(self, state: Any) -> None:
        self._restore(state)
        for binding, entry in list(self.entries.items()):
            if stored := getattr(state, entry.kind, None):
                # Brian2 numbers the name of a binding while an earlier one is still in memory.
                binding.rewind(stored.get(binding.name, [*stored.values()][-1]))
                continue
            if getattr(state, "__dict__", None):
                note(
                    f"{binding.name} starts afresh, as the state was stored with another rule or "
                    "other options; to go on from it, bind with the same"
                )
            binding.rewind(entry.at_start)
