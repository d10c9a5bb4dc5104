"""Quantum counting."""
