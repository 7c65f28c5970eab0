"""Which code, libraries and hardware made a result."""

import os
import platform
import subprocess
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import anf


def provenance() -> dict[str, Any]:
    libraries = {name: version(name) for name in ("torch", "numpy", "scipy", "hydra-core")}
    return {
        "date": datetime.now(UTC).date().isoformat(),
        "commit": _commit(),
        "versions": {"anf": anf.__version__, "python": platform.python_version(), **libraries},
        "hardware": f"{_processor()}, {os.cpu_count()} cores, {platform.system()}",
    }


def _commit() -> str | None:
    """None outside a checkout. A `+` marks changes to the code that are not committed."""
    root = Path(anf.__file__).parents[1]
    if not (root / ".git").exists():
        return None

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(root), *arguments]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()

    try:
        changed = git("status", "--porcelain", "--", "anf", "configs", "experiments")
        return git("rev-parse", "HEAD") + "+" * bool(changed)
    except (OSError, subprocess.CalledProcessError):
        return None


def _processor() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(names, platform.processor())} ({platform.machine()})"
