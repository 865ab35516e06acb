"""How blocks are wired, and the planning of that into a native program."""
