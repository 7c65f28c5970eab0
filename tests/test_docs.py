"""The examples in the docs run. Blocks marked `console` are too long to, and only show commands.

A block that starts with a file's name in a comment is saved as that file.
"""

import importlib
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest

import anf
from anf.cli import main
from anf.problems.problem_file import parse_problem_file
from anf.study.case import Case
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(python|sh|yaml)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, in_process):
    shutil.copytree(ROOT / "docs" / "gallery", tmp_path / "docs" / "gallery")
    names = {}
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / file[1]).write_text(code)
            importlib.invalidate_caches()
        elif language == "python":
            exec(code, names)
        else:
            for command, *words in map(shlex.split, code.splitlines()):
                assert (main(words) if command == "anf" else in_process(*words).returncode) == 0, (
                    words
                )
    for table in tmp_path.rglob("runs.csv"):
        assert not pd.read_csv(table).failed.any()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = "".join(page.read_text("utf-8").split("```")[::2])
    for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", prose):
        target = page.parent / path
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in (re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "docs" / "gallery").glob("*.yaml")), ids=lambda p: p.stem
)
def test_the_gallery_is_solved(path, tmp_path):
    keys = parse_problem_file(path)
    command = "eigen" if "count" in keys else "fit" if "data" in keys else "solve"
    assert main([command, str(path), "--output", str(tmp_path / "s.json")]) == 0
    for name, exact in Case.define("", keys, None).exact.items() if "exact" in keys else ():
        y = anf.load(tmp_path / "s.json")[name]
        assert np.abs(y(y.sample_points()) - exact(y.sample_points())).max() <= y.error_estimate
