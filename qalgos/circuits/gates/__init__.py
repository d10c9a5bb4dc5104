"""Parts that every family of builders uses."""
