"""Put benchmarks' rows into the manual's tables, in the place of their earlier rows."""

import platform
from importlib.metadata import version
from pathlib import Path

from .harness import Comparison

MANUAL = Path(__file__).parents[1] / "docs" / "benchmarks.md"
LIMIT_NAMES = {"multiply-add32": "float32 multiply-add"}
COMPARISONS = (
    "| module | job | ours | fastest peer | ratio | other ratios | share of limit | warm-up |"
)
FIGURES = "| module | measurement | result |"
MACHINE = "One core of this machine"


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def ratio(value):
    return f"{value:,.0f}" if value >= 20 else f"{value:.1f}"


def _cells(row, limits):
    if not isinstance(row, Comparison):
        return [row.workload, row.value]
    peers = sorted(row.peers.items(), key=lambda peer: peer[1])
    shares = [
        f"{amount / row.ours / limits[limit]:.0%} of {LIMIT_NAMES.get(limit, limit)}"
        for limit, amount in row.work.items()
    ]
    return [
        row.workload,
        duration(row.ours),
        f"{peers[0][0]}, {duration(peers[0][1])}",
        f"**{ratio(peers[0][1] / row.ours)}**",
        "; ".join(f"{name} {ratio(time / row.ours)}" for name, time in peers[1:]),
        ", ".join(shares),
        "" if row.first_call is None else duration(row.first_call),
    ]


def line_of(module, row, limits):
    return f"| {' | '.join([module, *_cells(row, limits)])} |"


def _machine_line(limits):
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "NumPy", "Brian2"))
    return (
        f"{MACHINE} does {limits['popcount'] / 1e9:.1f} G popcounts or "
        f"{limits['multiply-add'] / 1e9:.1f} G multiply-adds of 64 bits a second, and reads "
        f"{limits['memory'] / 1e9:.1f} GB/s from memory. It ran Python "
        f"{platform.python_version()}, {packages}."
    )


def updated(text, module, rows, limits):
    """Return the page with this module's rows replaced; each table is in the order of modules."""
    lines = [_machine_line(limits) if s.startswith(MACHINE) else s for s in text.split("\n")]
    for header in (COMPARISONS, FIGURES):
        first = lines.index(header) + 2
        end = lines.index("", first)
        kept = [line for line in lines[first:end] if not line.startswith(f"| {module} |")]
        own = [row for row in rows if isinstance(row, Comparison) == (header == COMPARISONS)]
        kept += [line_of(module, row, limits) for row in own]
        lines[first:end] = sorted(kept, key=lambda line: line.split(" | ")[0])
    return "\n".join(lines)
