"""Runs that outlive a process: submit, fetch, list and cancel."""
