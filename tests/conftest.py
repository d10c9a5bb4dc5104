import os

# Two test workers on two cores: more threads only wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli():
    """Run the command in this process."""
    from typer.testing import CliRunner

    from qalgos.cli import app

    return lambda *words: CliRunner().invoke(app, [str(word) for word in words])
