"""Describes what a program can rely on: Python's names, and the commands.

`python tests/release/surface.py > surface.json` freezes the installed birdcore, for a release.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import re
import sys
import typing

import typer

import birdcore

# Its docstring has always said that the fields of `Fit.features` may change.
_NOT_PROMISED = {"Features"}
_PROTOCOLS = {"__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "__contains__"}


def _default(value):
    value = value.value if isinstance(value, enum.Enum) else value
    return repr(value) if isinstance(value, int | float | str | tuple | None) else "..."


def parameters(function):
    """Such as ["path", "channel=0", "*", "tier=None"]. A typed **options gives its keys."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # pybind11 keeps the signature in the docstring
        return re.findall(r"[(,] ?(\w+):", (function.__doc__ or "").partition("\n")[0])
    words = []
    for name, one in signature.parameters.items():
        if one.kind in (one.KEYWORD_ONLY, one.VAR_KEYWORD) and "*" not in words:
            words.append("*")
        if one.kind is one.VAR_KEYWORD and "Unpack" in str(one.annotation):
            (options,) = typing.get_args(eval(one.annotation, function.__globals__))
            words += [f"{key}=None" for key in options.__annotations__]
        elif one.kind in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            words.append("**=" if one.kind is one.VAR_KEYWORD else "...=")
        else:
            words.append(name if one.default is one.empty else f"{name}={_default(one.default)}")
    return words


def _ours(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("birdcore")]


def _assigned(method):
    try:
        return re.findall(r"self\.(\w+)(?=(?:[,:] [^=(\n]*)? = )", inspect.getsource(method))
    except OSError:  # a dataclass made the method
        return []


def members(kind):
    """Each public method with its parameters, and each attribute with None."""
    found = {}
    for base in reversed(_ours(kind)):
        found |= dict.fromkeys(vars(base).get("__annotations__", ()))
        for name, value in vars(base).items():
            is_method = inspect.isroutine(value) and not hasattr(value, "attrname")
            found[name] = parameters(getattr(base, name)) if is_method else None
            if inspect.isfunction(value):
                found = dict.fromkeys(_assigned(value)) | found
    return {name: found[name] for name in sorted(found) if name[0] != "_" or name in _PROTOCOLS}


def _classes():
    found = {}
    for module in pkgutil.walk_packages(birdcore.__path__, "birdcore."):
        if not module.name.startswith(("birdcore._", "birdcore.cli")):
            for name, value in vars(importlib.import_module(module.name)).items():
                if inspect.isclass(value) and value.__module__ == module.name:
                    found.setdefault(name, []).append(value)
    return found


def _annotations(value):
    """(member, annotation) for all that a function returns, or that a class holds and returns."""
    if not inspect.isclass(value):
        return [("", value.__annotations__.get("return"))]
    found = []
    for base in _ours(value):
        found += vars(base).get("__annotations__", {}).items()
        for name, member in vars(base).items():
            function = getattr(member, "fget", getattr(member, "__func__", member))
            hints = getattr(function, "__annotations__", {}) if callable(function) else {}
            found += hints.items() if name == "__init__" else [(name, hints.get("return"))]
    return [(name, hint) for name, hint in found if name in members(value)]


def results_of(value, classes):
    """(member, class) for birdcore's own classes among the annotations."""
    for member, hint in _annotations(value):
        text = hint.__name__ if type(hint) is type else str(hint)
        for name in re.findall(r"(?<!core\.)(?<!pathlib\.)\b[A-Z]\w+", text):
            if name in classes and name not in _NOT_PROMISED | {"Path"}:
                near = [one for one in classes[name] if one.__module__ == value.__module__]
                yield member, (near or classes[name])[0]


def returned_types():
    """The classes that public functions return, and those that the public classes' methods do."""
    classes = _classes()
    return {
        kind
        for value in [getattr(birdcore, name) for name in birdcore.__all__]
        for member, kind in results_of(value, classes)
        if not member or inspect.isfunction(getattr(value, member, None))
    }


def python_surface():
    """The public names, and every class that can be reached from what they return."""
    classes, names, types = _classes(), {}, {}
    waiting = [getattr(birdcore, name) for name in birdcore.__all__]
    for name, value in zip(birdcore.__all__, waiting, strict=True):
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        if inspect.isclass(value) and inspect.isfunction(value.__init__):
            names[name] = parameters(value.__init__)[1:]
        else:
            names[name] = [] if is_error else parameters(value)
    while waiting:
        value = waiting.pop()
        if inspect.isclass(value):
            if value.__name__ in types:
                continue
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            types[value.__name__] = {
                "bases": [base.__name__ for base in value.__mro__[1:] if base.__name__[0] != "p"],
                "fields": list(getattr(value, "_fields", [field.name for field in fields])),
                "members": members(value),
            }
        waiting += [kind for _, kind in results_of(value, classes)]
    return {"names": names, "types": dict(sorted(types.items()))}


def commands():
    """Each command that does something, by the words that call it."""
    from birdcore.cli.app import COMMANDS

    found = {}
    for name in COMMANDS:
        module = importlib.import_module(f"birdcore.cli.{name}")
        app = getattr(module, "app", None) or typer.Typer(add_completion=False)
        if not hasattr(module, "app"):
            app.command()(module.main)
        command = typer.main.get_command(app)
        within = getattr(command, "commands", {"": command})
        found |= {f"{name} {word}".strip(): each for word, each in within.items()}
    return found


def command_surface():
    """For each command, its arguments by position and its options by every spelling."""
    surface = {}
    for name, command in commands().items():
        surface[name] = described = {}
        arguments = [one for one in command.params if one.param_type_name == "argument"]
        for one in command.params:
            takes = "flag" if getattr(one, "is_flag", False) else one.type.name
            about = {
                "takes": f"{takes} x {one.nargs}{', repeated' * one.multiple}",
                "choices": [str(choice) for choice in getattr(one.type, "choices", ())],
                "required": one.required,
                "default": _default(one.default),
            }
            keys = [f"argument {arguments.index(one) + 1}"] if one in arguments else one.opts
            about["takes"] = about["takes"].replace("_parse_time_option", "time")
            described |= dict.fromkeys(keys, about)
    return surface


if __name__ == "__main__":
    text = json.dumps({**python_surface(), "commands": command_surface()}, indent=1)
    # One line for each innermost list and each option, so that a change reads well in a diff.
    text = re.sub(r"\[\n[^\[\]{}]*\]", lambda found: re.sub(r"\n *", " ", found[0]), text)
    text = re.sub(r'\{\n *"takes"[^{}]*\}', lambda found: re.sub(r"\n *", " ", found[0]), text)
    sys.stdout.write(text + "\n")
