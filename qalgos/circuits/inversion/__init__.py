"""Circuits that apply the inverse of a matrix."""
