"""One module or package for each problem: check the input, plan the circuits, decode."""
