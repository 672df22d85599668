"""The command line: `commands` has the commands, and `entry_point` the function that runs them."""

from .commands import app
from .entry_point import main

__all__ = ["app", "main"]
