"""Phase and eigenvalue estimation."""
