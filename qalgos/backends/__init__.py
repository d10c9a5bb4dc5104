"""Compiling and running circuits. Nothing here knows an algorithm."""
