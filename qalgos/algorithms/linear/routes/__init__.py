"""The ways to invert A, one module each.

A route states which systems it ``accepts``, how to ``build`` its solver, which says what it costs,
and its ``response`` to an eigenvalue.
"""
