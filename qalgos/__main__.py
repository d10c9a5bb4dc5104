"""``python -m qalgos``."""

from qalgos.cli import main

main()
