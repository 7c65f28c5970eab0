import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

ROOT = Path(__file__).parents[1]

# The tests already run in parallel.
torch.set_num_threads(1)


def pytest_addoption(parser):
    about = "take long double to be float64, as on Windows and Apple Silicon"
    parser.addoption("--no-long-double", action="store_true", help=about)


def pytest_configure(config):
    if config.getoption("--no-long-double"):
        # SciPy keeps the real type, for the tables that it builds on import.
        import scipy.integrate
        import scipy.stats  # noqa: F401

        np.longdouble = np.float64


@pytest.fixture
def python(tmp_path):
    """Runs the interpreter in a scratch folder."""

    def run(*words, prefix=(), **environment):
        return subprocess.run(
            [*prefix, sys.executable, *map(str, words)],
            cwd=tmp_path,
            env=os.environ | environment,
            capture_output=True,
            text=True,
            timeout=300,
        )

    return run
