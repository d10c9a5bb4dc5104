"""Order finding and factoring."""
