"""Describes what programs may rely on, in whichever Driftwire Python imports.

Run at a release, it prints that release's `surface.json`.
"""

import inspect
import json
from importlib import import_module
from importlib.resources import files
from typing import get_args

from driftwire.cli import main
from driftwire.config.schema import Config
from driftwire.config.settings import keys_of, types_of
from driftwire.monitor import status
from driftwire.observe import catalogue

_MODULES = ("driftwire_models", "driftwire_models.signals", "driftwire_models.tdx")


def flags():
    for name in main._COMMANDS:
        (commands,) = [action for action in main._parser(name)._actions if isinstance(action.choices, dict)]
        for action in commands.choices[name]._actions:
            for flag in action.option_strings or [action.dest]:
                yield f"{name} {flag} nargs={action.nargs} default={action.default}"
                yield from (f"{name} {flag} {choice}" for choice in action.choices or ())


def config_keys():
    for key in keys_of(Config):
        value, kind = Config(), Config
        for name in key:
            value, kind = getattr(value, name, None), types_of(kind).get(name)
        yield f"{'.'.join(key)} = {value}"
        choices = (choice for option in get_args(kind) for choice in (option, *get_args(option)))
        yield from (f"{'.'.join(key)}: {choice}" for choice in choices if isinstance(choice, str))


def metrics():
    found = [value for value in vars(catalogue).values() if isinstance(value, catalogue.Metric)]
    if files("driftwire").joinpath("monitor", "detectors").is_dir():
        found += import_module("driftwire.monitor.detectors.registry").METRICS.values()
    return (f"{metric.name} {metric.kind}" for metric in found)


def status_fields():
    structs = (kind for kind in vars(status).values() if hasattr(kind, "__struct_fields__"))
    return (f"{kind.__name__}.{field}" for kind in structs for field in kind.__struct_fields__)


def callables():
    for module in map(import_module, _MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            if inspect.isclass(value):
                yield from ((f"{name}.{key}", getattr(value, key)) for key in dir(value) if key[0] != "_")


def signatures():
    for name, value in callables():
        yield name
        if inspect.isclass(value) or inspect.isfunction(value) or inspect.ismethod(value):
            parameters = inspect.signature(value).parameters.values()
            required = [one.name for one in parameters if one.default is one.empty]
            yield f"{name} requires {required}"
            for place, one in enumerate(parameters):
                default = "" if one.default is one.empty else f"={one.default!r}"
                yield f"{name}({one.name}{default})"
                if one.kind == one.POSITIONAL_OR_KEYWORD:
                    yield f"{name} takes {one.name} at {place}"


def surface():
    parts = (flags, config_keys, metrics, status_fields, signatures)
    return {part.__name__: sorted(set(part())) for part in parts}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1))
