"""The table of runs: one row per run and unknown."""

import gzip
import io
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

SCENARIO_COLUMNS = ["problem", "conditions", "form", "optimizer", "grid", "size", "points"]
# With the scenario's columns, these tell one run from every other.
RUN_KEY = [*SCENARIO_COLUMNS, "budget", "variant", "seed", "perturbation", "fingerprint"]
# Tables of the first release lack the last two. Their runs have an empty fingerprint.
FIRST_RUN_KEY = RUN_KEY[:-2]
MEASURES = [f"{split}_{m}" for split in ("train", "test") for m in ("mse", "mxe", "msd", "mxd")]
_SCALARS = ["loss", "evaluations", "condition_error"]
_FLOATS = ["seconds", *MEASURES, *_SCALARS, "error_estimate", "test_msed", "test_mxed"]
_TEXTS = [
    *SCENARIO_COLUMNS[:5],
    "unknown",
    "status",
    "variant",
    "message",
    "fingerprint",
    "history",
]
_OPTIONAL = {
    "budget": 0,
    "variant": "",
    "message": "",
    "perturbation": 0,
    "fingerprint": "",
    "history": "",
}
COLUMNS = [*SCENARIO_COLUMNS, "seed", "unknown", "status", *_FLOATS, *_OPTIONAL]
# Far more than any measure means, and it keeps the paper's 31,200 runs within a few megabytes.
_FLOAT_FORMAT = "%.7g"


def rows_of(result: Mapping[str, Any], unknowns: Iterable[str]) -> list[dict[str, Any]]:
    """The rows of one `result.json`."""
    flat = dict(result)
    for split in ("train", "test"):
        flat |= {f"{split}_{metric}": value for metric, value in result.get(split, {}).items()}
    flat["message"] = " ".join(str(flat.get("message", "")).split())
    flat["history"] = " ".join(f"{count}:{loss:.1e}" for count, loss in flat.get("history", ()))
    values = {column: flat.get(column) for column in COLUMNS}
    return [
        {
            key: value.get(name) if isinstance(value, dict) else value
            for key, value in values.items()
        }
        | {"unknown": name}
        for name in unknowns
    ]


def history_from(text: str) -> dict[int, float]:
    """The column `history`, as the least loss by the number of evaluations."""
    return {int(count): float(loss) for count, loss in (pair.split(":") for pair in text.split())}


def frame_of(rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame(list(rows), columns=COLUMNS)
    frame[_TEXTS] = frame[_TEXTS].astype(object).fillna("").astype(str)
    frame["perturbation"] = frame.perturbation.astype(float).fillna(0).astype(int)
    return frame.astype(dict.fromkeys(_FLOATS, float))


def to_csv_gz(frame: pd.DataFrame) -> bytes:
    """Sorted and without a time stamp, so that equal runs give equal bytes."""
    ordered = frame.sort_values(RUN_KEY, kind="stable")
    text = ordered.to_csv(index=False, float_format=_FLOAT_FORMAT, lineterminator="\n")
    return gzip.compress(text.encode(), mtime=0)


def from_csv_gz(content: bytes) -> pd.DataFrame:
    """Only an empty number is missing: a problem may well be named `null` or `NA`."""
    frame = pd.read_csv(
        io.BytesIO(gzip.decompress(content)),
        dtype=dict.fromkeys(_TEXTS, str),
        keep_default_na=False,
        na_values={column: [""] for column in _FLOATS},
    )
    missing = [column for column in RUN_KEY[:7] if column not in frame]
    if missing:
        raise ValueError(f"it has no column {missing[0]}")
    frame = frame.assign(**{key: value for key, value in _OPTIONAL.items() if key not in frame})
    return frame.reindex(columns=COLUMNS).astype(dict.fromkeys(_FLOATS, float))
