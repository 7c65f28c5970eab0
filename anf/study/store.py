"""A sweep's folder, safe against a kill at any moment and against several writers.

`manifest.json` says what the sweep is. Each finished run is at once a line in a journal, and
journals are merged into `runs.csv.gz` when their process ends.
"""

import hashlib
import json
import os
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from anf.errors import ProblemError
from anf.files import write_atomically
from anf.study.provenance import provenance
from anf.study.runs import RUN_KEY, frame_of, from_csv_gz, to_csv_gz

FORMAT, FORMAT_VERSION = "anf-sweep", 1


class SweepStore:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._manifest = folder / "manifest.json"
        self._table = folder / "runs.csv.gz"
        self._journals = folder / "journal"

    def manifest(self) -> dict[str, Any] | None:
        if not self._manifest.exists():
            return None
        try:
            manifest = json.loads(self._manifest.read_bytes())
            if manifest["format"] != FORMAT:
                raise ValueError(manifest["format"])
            newer = manifest["version"] > FORMAT_VERSION
            if not newer:
                _ = manifest["settings"], manifest["made_with"], int(manifest["planned"])
        except (ValueError, KeyError, TypeError):
            raise ProblemError(f"{self._manifest} is damaged or not a sweep's manifest.") from None
        if newer:
            raise ProblemError(
                f"{self._manifest} has a newer format than this release. Upgrade anf."
            )
        return manifest

    def claim(
        self,
        experiment: str,
        settings: Sequence[Mapping[str, Any]],
        planned: int,
        fingerprints: Sequence[str] = (),
        has_residuals: bool = False,
    ) -> None:
        """Make the folder this sweep's, or refuse it if its runs were made in another way.

        A manifest without fingerprints vouches for equations that are text, but not for residuals.
        """
        digest, definitions = _digest(settings), _digest(fingerprints)
        with self._locked():
            manifest = self.manifest()
            foreign = manifest is None and self._table.exists()
            if foreign or (manifest and manifest["settings"] != digest):
                raise ProblemError(
                    f"{self.folder} holds results made with other settings. "
                    "Choose another output, or remove that folder."
                )
            unrecorded = None if has_residuals else definitions
            if manifest and manifest.get("fingerprints", unrecorded) != definitions:
                cause = "has changed since" if "fingerprints" in manifest else "it did not record"
                raise ProblemError(
                    f"{self.folder} holds results made with other settings: a problem, a start or "
                    f"code of yours that {cause}. Choose another output, or remove that folder."
                )
            manifest = manifest or {
                "format": FORMAT,
                "version": FORMAT_VERSION,
                "experiment": experiment,
                "settings": digest,
                "planned": 0,
                "made_with": [],
            }
            planned = max(planned, manifest["planned"])
            self._write_manifest(manifest | {"planned": planned, "fingerprints": definitions})

    def note_provenance(self) -> None:
        here = provenance()
        with self._locked():
            manifest = self.manifest() or {}
            if here not in manifest["made_with"]:
                self._write_manifest(manifest | {"made_with": [*manifest["made_with"], here]})

    def runs(self) -> pd.DataFrame:
        """Every finished run, merged or not."""
        # Journals come first: one that vanishes meanwhile has been merged into the table.
        rows = [row for path in sorted(self._journals.glob("*.jsonl")) for row in _read(path)]
        frames = [frame_of(rows)] if rows else []
        if self._table.exists():
            try:
                frames.insert(0, from_csv_gz(self._table.read_bytes()))
            except (OSError, EOFError, ValueError, zlib.error) as error:
                raise ProblemError(f"{self._table} is damaged: {error}.") from None
        if not frames:
            return frame_of([])
        return pd.concat(frames, ignore_index=True).drop_duplicates([*RUN_KEY, "unknown"])

    def settled_runs(self) -> pd.DataFrame:
        """For writers: on a network file system, a file that is replaced while open goes stale."""
        with self._locked():
            return self.runs()

    @contextmanager
    def journal(self, name: str) -> Iterator[Callable[[list[dict[str, Any]]], None]]:
        """Gives a function that records the rows of one run."""
        path = self._journals / f"{name}.jsonl"
        owner = FileLock(path.with_suffix(".lock"))
        try:
            owner.acquire(blocking=False)
        except Timeout:
            raise ProblemError(f"This sweep is already running in {self.folder}.") from None
        try:
            with open(path, "a", encoding="utf-8") as file:

                def record(rows: list[dict[str, Any]]) -> None:
                    # The line break comes first, to end any line that a kill cut short.
                    file.write("\n" + json.dumps(rows))
                    file.flush()
                    os.fsync(file.fileno())

                yield record
        finally:
            with self._locked():
                write_atomically(self._table, to_csv_gz(self.runs()))
                path.unlink(missing_ok=True)
            owner.release()

    def _locked(self) -> FileLock:
        self._journals.mkdir(parents=True, exist_ok=True)
        return FileLock(self._journals / "folder.lock")

    def _write_manifest(self, manifest: Mapping[str, Any]) -> None:
        write_atomically(self._manifest, json.dumps(manifest, indent=2) + "\n")


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _read(journal: Path) -> Iterator[dict[str, Any]]:
    try:
        lines = journal.read_bytes().splitlines()
    except FileNotFoundError:
        return
    for line in lines:
        try:
            yield from json.loads(line)
        except ValueError:
            continue  # cut short by a kill, so its run is done again
