"""Period finding, in the integers and under XOR."""
