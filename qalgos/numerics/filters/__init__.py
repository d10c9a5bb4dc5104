"""The functions that stand for 1/λ: a fit on a clock, or a polynomial."""
