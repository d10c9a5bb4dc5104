"""Transforms: the methods that apply a function of a matrix in a circuit, one module each.

    A ──encode──▶ BlockEncoding ──transform by f──▶ circuit

``base`` states what a method must provide, and ``selection`` lists the methods.
"""
