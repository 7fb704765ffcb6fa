"""Options, each declared once as a field of a dataclass.

The command's flag, the function's keyword, the check and the entry in report.json all come from
that declaration:

    @dataclass(frozen=True, kw_only=True)
    class SampleSettings(Settings):
        draws: Annotated[int, Option(Count(), "How many tables to draw.")] = 100

`Option` gives the help and the `Kind` of value. `Settings` is the base of such dataclasses, and
`takes_options` turns one into a function's parameters. A command's `--help` imports this module,
so it uses only the standard library.
"""

import inspect
import math
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, fields
from difflib import get_close_matches
from enum import StrEnum
from functools import wraps
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar, get_args, get_origin

from otuclust.errors import InputError, OptionError
from otuclust.wording import printable

AnyPath = str | os.PathLike[str]
Result = TypeVar("Result")


class Kind:
    """What values an option takes."""

    parsed_as: Any = str  # the type that the command line's text is converted to
    metavar: str | None = None  # how the help shows a value
    if_missing = ""  # a hint that is added to the error about a missing file

    def checked(self, value: Any) -> Any:
        """Return the value in its standard form, or raise a ValueError: what it must be."""
        raise NotImplementedError

    def files_read(self, value: Any) -> list[Path]:
        """Return the files that a run reads because of this value."""
        return []


class Switch(Kind):
    """On or off."""

    parsed_as = bool

    def checked(self, value: Any) -> bool:
        if value not in (True, False):
            raise ValueError("True or False")
        return bool(value)


@dataclass
class Count(Kind):
    """A whole number."""

    least: int = 1
    most: float = math.inf
    metavar: str = "N"
    parsed_as = int

    def checked(self, value: Any) -> int:
        if not _is_number(value, Integral) or not self.least <= value <= self.most:
            raise ValueError(f"a whole number {_span(self.least, self.most)}")
        return int(value)


@dataclass
class Number(Kind):
    """Any finite number."""

    least: float = 0
    most: float = math.inf
    metavar: str = "X"
    parsed_as = float

    def checked(self, value: Any) -> float:
        if not _is_number(value, Real) or not self.least <= value <= self.most:
            raise ValueError(f"a number {_span(self.least, self.most)}")
        return float(value)


@dataclass
class Share(Kind):
    """A fraction, or a percentage."""

    least: float
    metavar: str = "X"
    parsed_as = float

    def checked(self, value: Any) -> float:
        if _is_number(value, Real):
            share = round(value / 100, 12) if value > 1 else value
            if self.least <= share <= 1:
                return float(share)
        percent = max(100 * self.least, 2)
        raise ValueError(f"from {self.least:g} to 1, or a percentage from {percent:g} to 100")


class Choice(Kind):
    """One of some names."""

    def __init__(self, *names: str) -> None:
        self.names, self.metavar = names, "|".join(names)
        self.parsed_as = StrEnum("Choice", {name: name for name in names})  # type: ignore[misc]

    def checked(self, value: Any) -> str:
        if not isinstance(value, str) or value not in self.names:
            raise ValueError(f"one of {', '.join(self.names)}")
        return str(value)


@dataclass
class Text(Kind):
    """Any text."""

    metavar: str = "TEXT"

    def checked(self, value: Any) -> str:
        if not isinstance(value, str | os.PathLike):
            raise ValueError("text")
        return os.fspath(value)


@dataclass
class File(Kind):
    """The path of a file or folder."""

    metavar: str = "FILE"
    is_output: bool = False
    parsed_as = Path

    def checked(self, value: Any) -> Any:
        if not isinstance(value, str | os.PathLike):
            raise ValueError("a path")
        return Path(value)

    def files_read(self, value: Any) -> list[Path]:
        return [] if self.is_output else [value]


class Many(Kind):
    """A repeatable option. One value stands for a list of one."""

    def __init__(self, each: Kind) -> None:
        self.each, self.metavar = each, each.metavar
        self.parsed_as = list[each.parsed_as]  # type: ignore[name-defined]

    def checked(self, value: Any) -> Any:
        several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
        return tuple(map(self.each.checked, value if several else [value]))

    def files_read(self, value: Any) -> list[Path]:
        return [path for each in value for path in self.each.files_read(each)]


@dataclass(frozen=True)
class Option:
    """Goes in a field's `Annotated`. The flag is the field's name with hyphens, unless given."""

    kind: Kind
    help: str
    flags: tuple[str, ...] = ()
    argument: bool = False  # positional on the command line
    key: str | None = None  # in report.json, if not the field's name
    recorded: bool = True  # whether report.json lists it


@dataclass(frozen=True)
class Parts:
    """Goes in the `Annotated` of a field that holds one object of each class in a list.

    Filters and rules are such parts. Each is a small `Settings`, and its options count among
    those of the whole. So to add a class to the list is all that it takes to offer its options.
    """

    classes: Sequence[type["Settings"]]


@dataclass(frozen=True)
class Settings:
    """Base of every set of options. A field with no `Option` or `Parts` is not offered to users."""

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """Make the settings from options by name, handing each part its own."""
        rest = dict(given)

        def make(part: type[Settings]) -> Settings:
            names = [field.name for field, _ in declared(part) if field.name in rest]
            return part.of({name: rest.pop(name) for name in names})

        parts = {
            field.name: tuple(map(make, how.classes))
            for field, how in _annotated(cls)
            if isinstance(how, Parts)
        }
        return cls(**rest, **parts)

    def __post_init__(self) -> None:
        for field, how in _annotated(type(self)):
            value = getattr(self, field.name)
            if isinstance(how, Parts):
                value = value or tuple(part() for part in how.classes)
            elif value is not None or field.default is not None:
                value = _checked(value, field, how)
            object.__setattr__(self, field.name, value)
        self.check()

    def values(self) -> dict[str, Any]:
        """Return the value of every option by name, those of the parts too."""
        found: dict[str, Any] = {}
        for field, how in _annotated(type(self)):
            if isinstance(how, Parts):
                for part in getattr(self, field.name):
                    found |= part.values()
            else:
                found[field.name] = getattr(self, field.name)
        return found

    def check(self) -> None:
        """Raise an OptionError where options conflict. Overrides call `super().check()`."""

    def files_read(self) -> list[Path]:
        """Return the files and folders that the options name as inputs."""
        return [path for path, _ in self._files_and_kinds()]

    def require_files(self) -> None:
        """Raise an InputError if one of those is missing. `-` stands for standard input."""
        for path, kind in self._files_and_kinds():
            try:
                if path != Path("-"):
                    path.stat()
            except OSError as error:
                raise InputError(f"{path}: {error.strerror}{kind.if_missing}") from error

    def _files_and_kinds(self) -> list[tuple[Path, Kind]]:
        values = self.values()
        return [
            (path, option.kind)
            for field, option in declared(type(self))
            if values[field.name] is not None
            for path in option.kind.files_read(values[field.name])
        ]

    def record(self) -> dict[str, Any]:
        """Return the options as report.json holds them."""
        values = self.values()
        return {
            option.key or field.name: _plain(values[field.name])
            for field, option in declared(type(self))
            if option.recorded
        }

    def words(self, implied: Mapping[str, Any] | None = None) -> list[str]:
        """Return the arguments with which the command would do the same.

        `implied` holds the values that take the place of defaults, as those of a preset do.
        """
        words: list[str] = []
        values = self.values()
        for field, option in declared(type(self)):
            value = values[field.name]
            if _plain(value) == _plain((implied or {}).get(field.name, field.default)):
                continue
            flag = [] if option.argument else [flag_of(field, option)]
            if isinstance(option.kind, Switch):
                words.append(flag[0] if value else f"--no-{flag[0][2:]}")
                continue
            for each in value if isinstance(value, tuple) else [value]:
                words += [*flag, str(_plain(each))]
        return words


def refuse(wrong: object, message: str) -> None:
    """Raise an OptionError with the message if `wrong` is true."""
    if wrong:
        raise OptionError(message)


def declared(settings: type[Settings]) -> list[tuple[Field[Any], Option]]:
    """List every option, those of the parts too."""
    found = []
    for field, how in _annotated(settings):
        if isinstance(how, Parts):
            found += [each for part in how.classes for each in declared(part)]
        else:
            found.append((field, how))
    return found


def _annotated(settings: type[Settings]) -> list[tuple[Field[Any], Option | Parts]]:
    return [
        (field, get_args(field.type)[1])
        for field in fields(settings)
        if get_origin(field.type) is Annotated
    ]


def _checked(value: Any, field: Field[Any], option: Option) -> Any:
    try:
        return option.kind.checked(value)
    except InputError:
        raise
    except ValueError as error:
        name = field.name if option.argument else flag_of(field, option)
        raise OptionError(f"{name} must be {error}, not {value!r:.80}") from None


def flag_of(field: Field[Any], option: Option) -> str:
    """Return the long flag by which messages name an option."""
    return option.flags[-1].partition("/")[0] if option.flags else hyphenated(field.name)


def hyphenated(name: str) -> str:
    return "--" + name.replace("_", "-")


def takes_options(
    settings: type[Settings],
) -> Callable[[Callable[[dict[str, Any]], Result]], Callable[..., Result]]:
    """Give a function the options as its parameters, and describe each in its docstring.

    The function receives those that were given and were not None.
    """

    def decorate(function: Callable[[dict[str, Any]], Result]) -> Callable[..., Result]:
        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Result:
            signature = _signature(settings)
            known = signature.parameters
            for name in keywords.keys() - known.keys():
                hint = "".join(f"; try {near!r}" for near in get_close_matches(name, known, 1, 0.4))
                raise TypeError(f"{function.__name__}() has no option {name!r}{hint}")
            given = signature.bind(*arguments, **keywords).arguments
            return function(
                {
                    name: value
                    for name, value in given.items()
                    if value is not None or known[name].default is inspect.Parameter.empty
                }
            )

        call.__signature__ = _signature(settings).replace(  # type: ignore[attr-defined]
            return_annotation=inspect.signature(function).return_annotation
        )
        call.__doc__ = f"{inspect.getdoc(function)}\n\n{_described(settings)}"
        return call

    return decorate


def _signature(settings: type[Settings]) -> inspect.Signature:
    """The options of parts are keywords only, so that a new part moves no positional one."""
    parameter = inspect.Parameter
    positional = {field.name for field in fields(settings) if not field.kw_only}
    parameters = [
        parameter(
            field.name,
            parameter.POSITIONAL_OR_KEYWORD if field.name in positional else parameter.KEYWORD_ONLY,
            default=parameter.empty if is_required(field) else field.default,
            annotation=get_args(field.type)[0],
        )
        for field, _ in declared(settings)
    ]
    return inspect.Signature(sorted(parameters, key=lambda each: each.kind))


def _described(settings: type[Settings]) -> str:
    """Return the section "Parameters" of a docstring."""
    lines = ["Parameters", "----------"]
    for field, option in declared(settings):
        facts = [] if option.argument else [f"as {flag_of(field, option)}"]
        if isinstance(option.kind, Choice):
            facts.append(" or ".join(map(repr, option.kind.names)))
        facts.append("required" if is_required(field) else f"default {field.default!r}")
        lines.append(f"{field.name} : {', '.join(facts)}")
        lines += textwrap.wrap(option.help, 88, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def is_required(field: Field[Any]) -> bool:
    return field.default is MISSING


def _is_number(value: Any, kind: type) -> bool:
    if not isinstance(value, kind) or isinstance(value, bool):
        return False
    return isinstance(value, Integral) or math.isfinite(value)  # type: ignore[arg-type]


def _span(least: float, most: float) -> str:
    return f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it."""
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, Path | str):
        return printable(str(value))
    if value is None or isinstance(value, Real):
        return value
    return f"<{'samples' if isinstance(value, Mapping) else type(value).__name__} in memory>"
