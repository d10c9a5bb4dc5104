"""Simulators: Aer, our own sparse one, the choice between them, and fake devices."""
