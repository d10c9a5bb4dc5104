"""Linear differential equations, through the Feynman clock."""
