"""Discrete logarithms."""
