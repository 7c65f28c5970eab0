"""What the two Hydra entry points share: from a config to a scenario, and short error messages."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from anf.errors import BAD_INPUT, INTERRUPTED, ProblemError, suggestion
from anf.forms.network import Architecture
from anf.problems.problem_file import read_problem_file
from anf.problems.registry import REGISTERED, shipped_folder
from anf.study.case import Case
from anf.study.scenario import Scenario


def launch(task: Callable[[DictConfig], None], config_name: str) -> None:
    """Run a task under Hydra. Bad input ends with a message and no traceback."""
    for name, definition in REGISTERED.items():
        # Functions stay out of the config, which Hydra writes to disk.
        ConfigStore.instance().store(name, {"constants": definition["constants"]}, group="problem")
    # Makes Hydra raise its errors instead of printing them and exiting.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        hydra.main(str(shipped_folder("configs")), config_name, version_base="1.3")(task)()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except (
        ProblemError,
        HydraException,
        OmegaConfBaseException,
        yaml.YAMLError,
        UnicodeError,
        OSError,
    ) as error:
        print(f"error: {_explain(error)}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _explain(error: Exception) -> str:
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).partition("/")
        hint = suggestion(name, error.options)
        return f"Unknown {group} '{name}'.{hint} Choose from: {', '.join(error.options)}."
    if isinstance(error, UnicodeError):
        return "Hydra reads config files as UTF-8, and one of them is not. Save it as UTF-8."
    return str(error)


def plain(config: DictConfig) -> dict[str, Any]:
    content: Any = OmegaConf.to_container(config, resolve=True)
    return content


def scenario_from(
    settings: Mapping[str, Any], problem: str, registered: Mapping[str, Mapping[str, Any]]
) -> Scenario:
    """`settings` is a resolved config of `anf.run`, and `problem` the name chosen in it."""
    definition = {**registered.get(problem, {}), **settings["problem"]}
    if isinstance(definition.get("residual"), str):
        try:
            definition["residual"] = hydra.utils.get_method(definition["residual"])
        except (ImportError, ValueError):
            raise ProblemError(f"Cannot import the residual {definition['residual']}.") from None
    original = _problem_file(problem, problem in registered)
    case = Case.define(problem, definition, settings["conditions"])
    form, optimizer = _build(settings["form"]), _build(settings["optimizer"])
    architecture = _build({"_target_": Architecture, **settings["network"]})
    changes = [
        f"{group}.{key}={value}"
        for group, part in (("form", form), ("optimizer", optimizer), ("network", architecture))
        for key, value in vars(part).items()
        if key != "evaluations" and value != getattr(type(part), key, None)
    ]
    changes += [f"problem.{change}" for change in _changes(original, settings["problem"])]
    return Scenario(
        case,
        form,
        architecture,
        optimizer,
        settings["grid"],
        case.level("size", settings["size"]),
        case.level("points", settings["points"]),
        settings["estimate"],
        settings["perturbation"],
        " ".join(changes),
    )


def _build(node: Mapping[str, Any]) -> Any:
    try:
        return hydra.utils.instantiate(dict(node))
    except InstantiationException as error:
        raise ProblemError(str(error.__cause__ or error)) from None


def _problem_file(problem: str, is_registered: bool) -> Mapping[str, Any]:
    """The problem as its file has it, before any override. Reading it catches the traps of YAML."""
    folders = [
        source.path
        for source in HydraConfig.get().runtime.config_sources
        if source.schema == "file"
    ]
    paths = sorted(
        {
            path
            for folder in folders
            if (path := Path(folder, "problem", f"{problem}.yaml").resolve()).is_file()
        }
    )
    if len(paths) + is_registered > 1:
        raise ProblemError(
            f"Two problems are named '{problem}', one of them in {paths[-1]}. Rename yours."
        )
    if paths and "defaults" not in (content := DictConfig(OmegaConf.load(paths[0]))):
        read_problem_file(paths[0], ("residual", "orders"))
        return plain(content)
    return plain(hydra.compose("run", [f"problem={problem}"]).problem)


def _changes(before: Any, after: Mapping[str, Any]) -> list[str]:
    changes = []
    for key, value in after.items():
        earlier = before.get(key) if isinstance(before, Mapping) else None
        if isinstance(value, Mapping):
            changes += [f"{key}.{change}" for change in _changes(earlier, value)]
        elif value != earlier:
            changes.append(f"{key}={value}")
    return changes
