"""Notches that follow the mains: `listener` measures, `search` finds, `follower` holds on."""
