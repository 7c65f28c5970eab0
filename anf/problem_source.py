"""Makes Hydra read problem files as `anf solve` does, so that a file means one thing."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra._internal.core_plugins import file_config_source
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf

from anf.errors import ProblemError
from anf.files import read_text
from anf.problems.limits import MAX_PROBLEM_FILE_BYTES
from anf.problems.problem_file import parse_problem_file

_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_DECIMAL = re.compile(r"[-+]?(([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|inf)")


def install() -> None:
    """Hydra has no hook for one group's files, so this replaces its source for all files."""
    Plugins.instance()
    SourcesRegistry.instance().types[FileConfigSource.scheme()] = FileConfigSource


class FileConfigSource(file_config_source.FileConfigSource):
    """A worker registers Hydra's own source again, and lets this one stay only by this name."""

    def load_config(self, config_path: str) -> ConfigResult:
        if not config_path.startswith("problem/"):
            return super().load_config(config_path)
        path = Path(self.path, self._normalize_file_name(config_path))
        try:
            content = problem_config(path)
            header = self._get_header_dict(read_text(path, MAX_PROBLEM_FILE_BYTES))
        except ProblemError:
            # The job reads the file again and reports the cause, which spares a multirun's others.
            content, header = {}, self._get_header_dict("")
        if header.get("package") == "_global_":
            # It holds a whole run's settings, and is no problem file.
            return super().load_config(config_path)
        content |= form_default(content)
        place = f"{self.scheme()}://{self.path}"
        return ConfigResult(self.provider, place, OmegaConf.create(content), header)


def problem_config(path: Path) -> dict[str, Any]:
    return _with_numbers(parse_problem_file(path))


def form_default(problem: Mapping[str, Any]) -> dict[str, Any]:
    """The key that makes a problem's `form` the default, which the command line may override."""
    if not isinstance(problem.get("form"), str):
        return {}
    choice = {"override /form@_global_.form": problem["form"]}
    return {"defaults": [*problem.get("defaults", ["_self_"]), choice]}


def _with_numbers(value: Any) -> Any:
    """Texts that are plain decimal numbers become those numbers, as configs show them."""
    if isinstance(value, dict):
        return {key: _with_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_with_numbers, value))
    if isinstance(value, str) and _WHOLE.fullmatch(value):
        return int(value)
    if isinstance(value, str) and _DECIMAL.fullmatch(value):
        return float(value) if "inf" in value or math.isfinite(float(value)) else value
    return value
