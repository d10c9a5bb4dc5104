"""Matrices described by their structure, which have block encodings and need no N×N array."""
