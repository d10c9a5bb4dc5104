"""Oracles and amplitude amplification."""
