"""Every figure that the docs quote. Run ``make bench``, or ``make bench ONLY=linear``."""
