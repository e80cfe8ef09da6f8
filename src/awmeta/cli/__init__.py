"""The command line.

The modules that define commands import nothing heavy, so that help appears at once. Each command
imports what it needs when it runs.
"""

from .app import main

__all__ = ["main"]
