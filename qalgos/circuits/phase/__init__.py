"""The Fourier transform, phase estimation, and the powers that it needs."""
