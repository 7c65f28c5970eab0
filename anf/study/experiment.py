"""Sweep definitions: a number of seeds, and axes whose entries are arguments of `anf.run`."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path

import yaml

from anf.errors import ProblemError, require_choice, require_count
from anf.files import read_text
from anf.problems.limits import MAX_PROBLEM_FILE_BYTES
from anf.problems.registry import shipped_folder

MAX_SEEDS = 1_000_000


@dataclass(frozen=True)
class Cell:
    """One combination of the axes."""

    overrides: tuple[str, ...]
    seeds: int


def read_experiment(name: str, seeds: int | None) -> list[Cell]:
    """`name` is a shipped experiment or a YAML file. An entry's own `seeds=N` caps the seeds."""
    path = Path(name)
    if path.suffix not in (".yaml", ".yml"):
        shipped = {file.stem: file for file in sorted(shipped_folder("experiments").glob("*.yaml"))}
        require_choice("experiment", name, shipped)
        path = shipped[name]
    text = read_text(path, MAX_PROBLEM_FILE_BYTES)
    try:
        content = yaml.safe_load(text)
        seeds = content["seeds"] if seeds is None else seeds
        listed = [[axis] if isinstance(axis, str) else axis for axis in content["axes"].values()]
        axes = [[entry.split() for entry in axis] for axis in listed]
        combinations = [[word for entry in entries for word in entry] for entries in product(*axes)]
        caps = [[int(w[6:]) for w in words if w.startswith("seeds=")] for words in combinations]
    except (yaml.YAMLError, AttributeError, KeyError, TypeError, ValueError):
        raise ProblemError(
            f"{path} must be YAML with `seeds`, a number, and `axes`, named lists of entries "
            "such as `problem=bessel size=low`."
        ) from None
    seeds = require_count("seeds", seeds, 1, MAX_SEEDS)
    return [
        Cell(tuple(word for word in words if not word.startswith("seeds=")), min([seeds, *cap]))
        for words, cap in zip(combinations, caps, strict=True)
    ]
