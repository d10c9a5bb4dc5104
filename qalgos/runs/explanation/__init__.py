"""A plan stage by stage: ``stages`` simulates it, and ``page`` shows it."""
