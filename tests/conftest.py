import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

ROOT = Path(__file__).parents[1]

# The tests already run in parallel.
torch.set_num_threads(1)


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
