"""Modular arithmetic, gate by gate. A builder knows N and its constants, never an order."""
