"""Chooses, runs and presents the measurements of tools/bench."""
