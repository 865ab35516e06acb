"""The one place that states it. Asking the installer would slow every start."""

VERSION = "0.1.0"
