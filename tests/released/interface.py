"""The public interface as plain data: signatures, members, flags and case keys."""

import dataclasses
import importlib
import inspect
import typing

from pydantic import BaseModel
from typer.main import get_command

import structkf as skf
from structkf.cli.main import app
from structkf.estimation.methods import every_option
from structkf.filters.registry import METHODS, NONLINEAR_METHODS, filter_class
from structkf.filters.stream import Stream
from structkf.io.stored_types import STORED_TYPES
from structkf.workflow.schema import CaseTable

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def exported():
    values = {name: getattr(skf, name) for name in skf.__all__}
    return values | {f"viz.{name}": getattr(skf.viz, name) for name in skf.viz.__all__}


def classes():
    """The exported classes, and those that reach users only as parts of a result."""
    parts = {
        name: getattr(importlib.import_module(module), name)
        for name, module in STORED_TYPES.items()
    }
    named = {name: value for name, value in exported().items() if inspect.isclass(value)}
    return parts | {"Stream": Stream} | named


def members(cls):
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    names = {*dir(cls), *(field.name for field in fields)} - set(dir(Exception))
    return sorted(name for name in names if not name.startswith("_"))


def parameters(function):
    """One text a parameter: its name, ``=`` and any default, and ``@`` and any position."""
    texts = []
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        kind, default = parameter.kind.name, parameter.default
        text = {"VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}.get(kind, parameter.name)
        if default is not parameter.empty:
            literal = isinstance(default, bool | int | float | str | tuple | None)
            text += f"={default!r}" if literal else "=..."
        texts.append(text + f"@{position}" * (kind in _POSITIONAL))
    return texts


def signatures(named=lambda owner, member: True):
    """Of the exported callables, the ``named`` methods, and each filter's options."""
    found = {
        name: value
        for name, value in exported().items()
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
    }
    for name, cls in classes().items():
        methods = {f"{name}.{m}": getattr(cls, m, None) for m in members(cls) if named(name, m)}
        found |= {k: v for k, v in methods.items() if inspect.isfunction(v) or inspect.ismethod(v)}
    found |= {f"linear {name}": filter_class(name) for name in METHODS}
    found |= {f"non-linear {name}": filter_class(name, linear=False) for name in NONLINEAR_METHODS}
    texts = {name: parameters(function) for name, function in found.items()}
    for name, command in {"": get_command(app), **get_command(app).commands}.items():
        texts[f"structkf {name}".strip()] = list(_flags(command))
    return (
        texts | _tables(CaseTable, "case") | {"case.estimator options": _optional(every_option())}
    )


def broken(released, current):
    """What a call that suited the ``released`` parameters would trip over."""
    name = {text: text.partition("@")[0].partition("=")[0] for text in (*released, *current)}
    now = {name[text]: text for text in current}
    faults = []
    for text in released:
        (before, _, place), (after, _, new_place) = (
            each.partition("@") for each in (text, now.get(name[text], ""))
        )
        gained_default = "=" not in before and name.get(now.get(name[text])) == before
        if (after != before and not gained_default) or place not in ("", new_place):
            faults.append(f"{text} became {now.get(name[text], 'nothing')}")
    for new in now.keys() - {name[text] for text in released} - {"*", "**"}:
        if "=" not in now[new]:
            faults.append(f"{new} is new and has no default")
    return faults


def _optional(names):
    return [f"{name}=..." for name in sorted(names)]


def _flags(command):
    """In the notation of ``parameters``. Arguments count by their position alone."""
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for position, argument in enumerate(arguments):
        yield f"argument {position}{'...' * (argument.nargs < 0)}" + "=..." * (
            not argument.required
        )
    for option in command.params:
        if option not in arguments:
            default = "" if option.required else f"={option.default}"
            yield from (flag + " VALUE" * (not option.is_flag) + default for flag in option.opts)


def _tables(table, path):
    """Each table's keys, and the words that a key may be, in the notation of ``parameters``."""
    tables = {path: []}
    for key, field in table.model_fields.items():
        literal = isinstance(field.default, bool | int | float | str | list)
        default = f"={field.default!r}" if literal and key != "version" else "=..."
        tables[path].append(key + default * (not field.is_required()))
        for part in _parts(field.annotation):
            if isinstance(part, str):
                tables[path] += _optional([f"{key} {part}"])
            elif inspect.isclass(part) and issubclass(part, BaseModel):
                kind = part.model_fields.get("kind")
                tag = f"({next(_parts(kind.annotation))})" if kind and kind.is_required() else ""
                tables |= _tables(part, f"{path}.{key}{tag}")
    return tables


def _parts(annotation):
    for part in typing.get_args(annotation):
        yield from _parts(part)
    if not typing.get_args(annotation):
        yield annotation
