"""Words and symbols for the keys and metrics of a sweep, as text for matplotlib's math parser."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from spikeplast.display import shown
from .grid import Sweep

_POINTS_LOOKED_AT = 200
_LONGEST = 60
_USUAL = {
    "load": r"load $\alpha$",
    "n_patterns": "patterns $P$",
    "capacity": r"capacity $\alpha_c$",
    "solved": "share of the instances solved",
    "train_error": "training error",
    "test_error": "test error",
    "max_epochs": "most epochs",
    "rate_hz": "firing rate (Hz)",
    "train_time_s": "training time (s)",
    "run_time_s": "time of a run (s)",
    "case": "",
}


def literal(text: str) -> str:
    """Keep a user's text from being read as mathematics."""
    return text.replace("$", r"\$")


@dataclass(frozen=True)
class Labels:
    """By the name of a metric, or the last part of a key."""

    known: Mapping[str, str]

    @classmethod
    def of(cls, sweep: Sweep) -> Self:
        """Gather the labels of the sweep's models, data, rules and measures."""
        known, seen = dict(_USUAL), set[str]()
        for point in itertools.islice(sweep.points(), _POINTS_LOOKED_AT):
            if new := {*map(repr, point.columns().items()), ""} - seen:
                seen |= new
                load = sweep.capacity(point.settings).high if sweep.searches else None
                for part in sweep.protocol_at(point, load).experiment().components:
                    for kind in reversed(type(part).__mro__):
                        known |= vars(kind).get("axis_labels", {})
        return cls(known)

    def axis(self, key: str) -> str:
        """Return the label of an axis."""
        section, _, name = key.rpartition(".")
        plain = section if name == "type" else name.replace("_", " ")
        return self.known.get(name, literal(re.sub(r" (ms|mv)$", _unit, plain)))

    def symbol(self, key: str) -> str:
        """Return the shortest name for a key."""
        found = re.search(r"(?<!\\)\$.*\$", self.axis(key))
        return found[0] if found else self.axis(key)

    def setting(self, key: str, value: Any) -> str:
        """Name one value of a key, for a legend."""
        text = literal(shown(value)[:_LONGEST])
        is_a_name = key.rpartition(".")[2] in ("case", "type", "transfer", "inhibition")
        return text if is_a_name else f"{self.symbol(key)} = {text}"


def _unit(match: re.Match[str]) -> str:
    return f" ({match[1].replace('v', 'V')})"
