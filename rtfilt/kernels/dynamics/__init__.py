"""Stages that set their gain by the level of their input."""
