"""A plan stage by stage: ``stages`` simulates it, and ``page`` holds and shows the result."""
