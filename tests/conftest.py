import logging
import os
import runpy
import subprocess
import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch

from anf.forms.operator_registry import OPERATORS
from anf.problems.registry import REGISTERED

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


@pytest.fixture
def in_process(tmp_path, monkeypatch, capsys):
    """As `python`, but without the seconds that a new interpreter takes to import torch."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")

    def run(*words):
        is_module = words[0] == "-m"
        monkeypatch.setattr(sys, "argv", list(map(str, words[is_module:])))
        code, handlers = 0, list(logging.root.handlers)
        with patch.dict(REGISTERED), patch.dict(OPERATORS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'anf.* found in sys.modules")
            try:
                (runpy.run_module if is_module else runpy.run_path)(sys.argv[0], None, "__main__")
            except SystemExit as stop:
                code = stop.code
        logging.root.handlers[:] = handlers
        sys.modules.pop("mine", None)
        return subprocess.CompletedProcess(words, code, *capsys.readouterr())

    return run
