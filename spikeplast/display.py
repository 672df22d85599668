"""Format values and tables for people: in a terminal, a report or a notebook."""

import html
from collections.abc import Mapping, Sequence
from typing import TypeAlias

TextRows: TypeAlias = list[list[str]]
"""A table as text; its first row is the header."""

_MAX_VALUES_SHOWN = 12


def shown(value: object) -> str:
    """Format a metric for people."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, list | tuple):
        more = ", ..." if len(value) > _MAX_VALUES_SHOWN else ""
        return f"[{', '.join(map(shown, value[:_MAX_VALUES_SHOWN]))}{more}]"
    return str(value)


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, as in "3 trials"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def html_table(cells: Sequence[Sequence[str]]) -> str:
    """Return a table whose first row is the header."""
    header, *rows = cells
    html_rows = [[_cell("th", text) for text in header]]
    for row in rows:
        html_rows.append([_cell("td", text) for text in row])
    return _table(html_rows)


def html_facts(facts: Mapping[str, object]) -> str:
    """Return a table of names and their values, leaving out those that are None."""
    known = ((name, value) for name, value in facts.items() if value is not None)
    return _table([[_cell("th", name), _cell("td", shown(value))] for name, value in known])


def notebook_html(sentence: str, *tables: str) -> str:
    """Return what a notebook shows for an object: a sentence, and tables that are already HTML."""
    body = f"<p>{html.escape(sentence)}</p>{''.join(tables)}"
    # These classes stop MathJax from reading dollar signs in a user's text as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _cell(tag: str, text: str) -> str:
    return f'<{tag} style="text-align: left">{html.escape(text)}</{tag}>'


def _table(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(["<table>", *(f"<tr>{''.join(row)}</tr>" for row in rows), "</table>"])
