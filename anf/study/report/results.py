"""Gathering the runs under a folder, and the selections that tables share."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from anf.arrays import Array
from anf.errors import ProblemError
from anf.study.published import CASES, published
from anf.study.runs import FIRST_RUN_KEY, RUN_KEY, frame_of, rows_of
from anf.study.scenario import RESULT_VERSION
from anf.study.store import SweepStore

CASE = ["problem", "conditions"]
LEVELS = ["grid", "size", "points"]
FORMS = ("augmented", "penalty")
_TELLING = ["loss", "train_mse", "test_mse", "test_msd", "test_mxed"]
# A sweep's table keeps seven digits.
_STORED = 1e-6


@dataclass(frozen=True)
class RunSet:
    """A sweep, or the loose runs of a multirun."""

    name: str
    runs: pd.DataFrame
    planned: int
    made_with: list[dict[str, Any]]

    @property
    def finished(self) -> int:
        return len(self.runs.drop_duplicates(RUN_KEY))


class Results:
    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise ProblemError(f"{folder} is not a folder.")
        self.sources = [*_sweeps(folder), *_multirun(folder)]
        frames = [source.runs for source in self.sources if len(source.runs)]
        if not frames:
            raise ProblemError(f"{folder} holds no runs: no runs.csv.gz and no result.json.")
        every = pd.concat(frames, ignore_index=True)
        every["error_estimate"] = every.error_estimate.replace(math.inf, math.nan)
        _mark_rivals(every)
        # Two sweeps may hold the same run, one of them with more measures.
        self.runs = every.groupby([*RUN_KEY, "unknown"], sort=False, as_index=False).first()
        self.runs["loss"] = self.runs.loss.fillna(self.runs.train_mse)
        short = [s for s in self.sources if s.finished < s.planned]
        self.unfinished = " ".join(f"{s.name} has {s.finished} of {s.planned} runs." for s in short)

    @cached_property
    def standard(self) -> pd.DataFrame:
        """The trainings of `estimated`, each once."""
        return self.estimated.drop_duplicates([*FIRST_RUN_KEY, "unknown"])

    @cached_property
    def estimated(self) -> pd.DataFrame:
        """Those of `in_paper` that were trained with default settings."""
        return self.in_paper[self.in_paper.variant == ""]

    @cached_property
    def in_paper(self) -> pd.DataFrame:
        """The successful runs on the paper's cases."""
        runs = self.runs
        is_case = pd.MultiIndex.from_frame(runs[CASE]).isin(CASES)
        return runs[is_case & (runs.status == "ok") & runs.test_msd.notna()]

    @cached_property
    def main(self) -> pd.DataFrame:
        """The runs behind the paper's own tables: its two forms, by the optimizer used most."""
        runs = self.standard[self.standard.form.isin(FORMS)]
        if runs.empty:
            return runs
        optimizer, budget = runs.value_counts(["optimizer", "budget"]).index[0]
        return runs[(runs.optimizer == optimizer) & (runs.budget == budget)]

    @property
    def optimizer(self) -> str:
        return "none" if self.main.empty else self.main.optimizer.iloc[0]

    @cached_property
    def best(self) -> pd.DataFrame:
        """Of each scenario the seed with the least training loss, beside the published test MSD."""
        keys = [*CASE, "form", *LEVELS, "unknown"]
        runs = self.main.assign(seeds=self.main.groupby(keys).seed.transform("size"))
        chosen = runs.sort_values(["loss", "seed"]).drop_duplicates(keys)
        theirs = published("scenarios").query("split == 'test' and metric == 'msd'")
        theirs = theirs[[*keys, "value"]].rename(columns={"value": "published"})
        return chosen.merge(theirs, how="left", on=keys).sort_values(keys)

    def samples(self) -> Iterator[tuple[Any, pd.Series]]:
        """Each row of the published statistics, with our test MSD in that row's scenario."""
        return ((row, own.test_msd) for row, own in in_published_scenarios(self.main))

    def lacking(self, found: int, wanted: int, what: str) -> str:
        return (
            f"{f'{found} of {wanted} {what}.' if found < wanted else ''} {self.unfinished}".strip()
        )


def _mark_rivals(runs: pd.DataFrame) -> None:
    """Tell apart, by their variant, runs that have the same keys but other numbers.

    They differ in something that was not recorded, such as the release or the machine.
    """
    keys = [*FIRST_RUN_KEY, "perturbation", "unknown"]
    # Runs of the first release, which have no fingerprint, give way to later ones.
    twins = runs[runs.duplicated(keys, keep=False)].sort_values(
        "fingerprint", key=lambda f: f == "", kind="stable"
    )
    for _, group in twins.groupby(keys):
        distinct: list[Array] = []
        for index, numbers in zip(group.index, group[_TELLING].to_numpy(), strict=True):
            clashes = [(abs(numbers - other) > _STORED * abs(other)).any() for other in distinct]
            place = [*clashes, False].index(False)
            if place == len(distinct):
                distinct.append(numbers)
            distinct[place] = np.fmax(distinct[place], numbers)
            if place:
                runs.loc[index, "variant"] = f"{runs.variant[index]} (result {place + 1})".strip()


def in_published_scenarios(runs: pd.DataFrame) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Each row of the published statistics, with those of the runs that are in its scenario."""
    keys = [*CASE, "form", *LEVELS, "unknown"]
    groups = dict(list(runs.groupby(keys)))
    for _, row in published("statistics").iterrows():
        if tuple(row[keys]) in groups:
            yield row, groups[tuple(row[keys])]


def by_case(runs: pd.DataFrame) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
    """In the paper's order."""
    for problem, conditions in CASES:
        own = runs[(runs.problem == problem) & (runs.conditions == conditions)]
        if len(own):
            yield {"problem": problem, "conditions": conditions}, own


def _sweeps(folder: Path) -> Iterator[RunSet]:
    marks = [*folder.rglob("manifest.json"), *folder.rglob("runs.csv.gz")]
    for place in sorted({mark.parent for mark in marks}):
        store = SweepStore(place)
        manifest = store.manifest() or {}
        name = str(manifest.get("experiment", place.name))
        yield RunSet(name, store.runs(), manifest.get("planned", 0), manifest.get("made_with", []))


def _multirun(folder: Path) -> Iterator[RunSet]:
    rows = []
    for path in sorted(folder.rglob("result.json")):
        try:
            result = json.loads(path.read_bytes())
            if result["version"] > RESULT_VERSION:
                raise ProblemError(f"{path} has a newer format than this release. Upgrade anf.")
            # A job refused for its settings may have a level's name in place of a number.
            numbers = {
                k: result.get(k) for k in ("size", "points", "budget", "seed", "perturbation")
            }
            result |= {k: value if isinstance(value, int) else 0 for k, value in numbers.items()}
            rows += rows_of(result, result.get("error_estimate") or [""])
        except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
            raise ProblemError(f"{path} is damaged or not a result of anf.run.") from None
    if rows:
        jobs = [job for job in folder.rglob(".hydra") if not (job.parent / "result.json").exists()]
        runs = frame_of(rows)
        yield RunSet("the multirun", runs, len(runs.drop_duplicates(RUN_KEY)) + len(jobs), [])
