"""What the two Hydra entry points share: from a config to a scenario, and short error messages."""

import os
import sys
from collections.abc import Callable, Container, Mapping
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from anf import problem_source
from anf.console import escape_what_cannot_be_encoded
from anf.errors import BAD_INPUT, INTERRUPTED, ProblemError, suggestion
from anf.forms.network import Architecture
from anf.forms.operator_registry import OPERATORS, own_operators
from anf.forms.own_network import OwnNetworks
from anf.forms.recipe import Recipe
from anf.problems.problem_file import CODE_KEYS, parse_problem_file, read_problem_file
from anf.problems.registry import REGISTERED, shipped_folder
from anf.solution.storage import load
from anf.study.case import Case
from anf.study.scenario import Scenario

Registered = Mapping[str, Mapping[str, Any]]


def launch(job: Callable[[DictConfig, Registered], None], config_name: str) -> None:
    """Run a job under Hydra. Bad input ends with a message and no traceback."""
    registered, operators = dict(REGISTERED), own_operators()

    # The closure carries what the user has registered to the workers of any launcher.
    def task(config: DictConfig) -> None:
        OPERATORS.update(operators)
        job(config, registered)

    for name, definition in registered.items():
        # Functions stay out of the config, which Hydra writes to disk.
        node: dict[str, Any] = {
            key: definition[key] for key in ("constants", "size") if key in definition
        }
        node |= problem_source.form_default(definition)
        ConfigStore.instance().store(name, node, group="problem")
    problem_source.install()
    escape_what_cannot_be_encoded()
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


def apply_override(run: DictConfig, word: str) -> None:
    """Set one key, reading its value as Hydra's command line does."""
    parsed = _parsed(word)
    if parsed.is_sweep_override() or parsed.is_delete():
        raise ProblemError(f"An experiment's entry sets one value, as key=value, not {word}.")
    # The arguments of the user's own network cannot be known in advance.
    is_new = parsed.is_add() or parsed.is_force_add() or parsed.key_or_group.startswith("network.")
    OmegaConf.update(run, parsed.key_or_group, parsed.value(), force_add=is_new)


@cache
def _parsed(word: str) -> Override:
    return OverridesParser.create().parse_overrides([word])[0]


def scenario_from(
    settings: Mapping[str, Any], problem: str, registered: Registered, set_keys: Container[str] = ()
) -> Scenario:
    """`settings` is a resolved config of `anf.run`, and `problem` the name chosen in it.

    `set_keys` are those of `set_network_keys`. The paper's defaults go to no other network unasked.
    """
    original = _problem_file(problem, problem in registered)
    definition = {**registered.get(problem, {}), **settings["problem"]}
    if isinstance(definition.get("residual"), str):
        definition["residual"] = _imported(definition["residual"], "residual")
    case = Case.define(problem, definition, settings["conditions"])
    form, optimizer = _build(settings["form"]), _build(settings["optimizer"])
    network = {
        key: value
        for key, value in settings["network"].items()
        if key in set_keys or value != vars(Architecture()).get(key, ...)
    }
    architecture = _architecture(network)
    size = "medium" if settings["size"] is None else settings["size"]
    gradient, start = settings.get("gradient", "auto"), settings.get("start")
    changes = [
        *_departures("form", settings["form"], form),
        *_departures("optimizer", settings["optimizer"], optimizer),
        *_departures("network", network, architecture),
        *(f"problem.{change}" for change in _changes(original, settings["problem"])),
        *[f"gradient={gradient}"] * (gradient != "auto"),
        *[f"start={start}"] * (start is not None),
    ]
    scenario = Scenario(
        case,
        form,
        architecture,
        optimizer.with_gradient(gradient),
        settings["grid"],
        case.level("size", size),
        case.level("points", settings["points"]),
        settings["estimate"],
        settings["perturbation"],
        " ".join(changes),
        None if start is None else load(hydra.utils.to_absolute_path(str(start))),
    )
    if isinstance(architecture, OwnNetworks) and isinstance(form, Recipe):
        return replace(scenario, size=scenario.model(form, 0).trial.size)
    return scenario


def _imported(name: str, what: str) -> Any:
    try:
        return hydra.utils.get_method(name)
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or str(error).splitlines()[0]
        raise ProblemError(f"Cannot import the {what} {name}: {cause}.") from None


def set_network_keys(config: DictConfig) -> set[str]:
    """The keys under `network` that are not left at the defaults of run.yaml."""
    written: Any = OmegaConf.to_container(config.network)
    return {key for key, value in written.items() if not str(value).startswith("${oc.decode:")}


def _architecture(node: Mapping[str, Any]) -> Architecture | OwnNetworks:
    target = _imported(node["_target_"], "network") if "_target_" in node else Architecture
    if isinstance(target, type) and issubclass(target, Architecture):
        return _build({**node, "_target_": target})
    keywords = {key: value for key, value in node.items() if key not in ("_target_", "_args_")}
    # The target itself is passed on, as a worker may be unable to import it by its name.
    return OwnNetworks(partial(_own_network, target, node.get("_args_", []), keywords))


def _own_network(target: Callable[..., Any], arguments: list[Any], keywords: dict[str, Any]) -> Any:
    built = _build({"arguments": arguments, "keywords": keywords, "_convert_": "all"})
    try:
        return target(*built["arguments"], **built["keywords"])
    except TypeError as error:
        raise ProblemError(f"Cannot make the network: {error}.") from error


def _departures(group: str, node: Mapping[str, Any], built: object) -> list[str]:
    """The settings of a group that have no column of their own, and are not their defaults."""
    is_ours = type(built).__module__.startswith("anf.") and not isinstance(built, OwnNetworks)
    implied = ("evaluations", "_convert_", *["_target_"] * is_ours)
    return [
        f"{group}.{key}={_brief(value)}"
        for key, value in node.items()
        if key not in implied and getattr(built, key, value) != getattr(type(built), key, ...)
    ]


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{key}={_brief(item)}" for key, item in value.items() if key != "_target_")
        return f"{str(value.get('_target_', '')).rpartition('.')[2]}({','.join(pairs)})"
    return f"[{','.join(map(_brief, value))}]" if isinstance(value, list) else str(value)


def _build(node: Mapping[str, Any]) -> Any:
    # Without this, Hydra would turn the optimizers in a list of stages back into configs.
    conversion = {"_convert_": "all"} if "stages" in node else {}
    try:
        return hydra.utils.instantiate({**conversion, **node})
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
    if paths and "defaults" not in parse_problem_file(paths[0]):
        read_problem_file(paths[0], CODE_KEYS)
        content = problem_source.problem_config(paths[0])
        if "${" not in str(content):
            return content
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
