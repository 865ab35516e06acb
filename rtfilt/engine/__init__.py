"""Runs graphs: on arrays, on files and on sound devices."""
