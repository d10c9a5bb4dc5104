"""Time-step schemes, their history system, and their accuracy."""
