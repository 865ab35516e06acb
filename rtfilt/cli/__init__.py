"""The `rtfilt` command: arguments and display."""

from rtfilt.cli.app import main

__all__ = ["main"]
