"""The computer that qalgos runs on: its limits, its disk, and progress on its screen."""
