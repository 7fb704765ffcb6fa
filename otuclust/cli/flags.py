"""A command, and how the options that it declares become Typer's flags."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import Field, dataclass
from typing import Annotated, Any

import typer

from otuclust.options import Many, Option, Settings, declared, hyphenated, is_required

Body = Callable[[dict[str, Any]], None]


@dataclass(frozen=True)
class Command:
    """The body receives the options that were typed, so that a preset can fill in the others."""

    settings: type[Settings]
    required: Collection[str]  # on the command line, though optional in Python
    body: Body

    def parameters(self) -> list[inspect.Parameter]:
        """Return the options in the form that Typer reads, the required ones first."""
        flags = [
            _parameter(field, option, field.name in self.required or is_required(field))
            for field, option in declared(self.settings)
        ]
        return sorted(flags, key=lambda flag: flag.default is not inspect.Parameter.empty)


def command_of(
    settings: type[Settings], required: Collection[str] = ("output",)
) -> Callable[[Body], Command]:
    return lambda body: Command(settings, required, body)


def typed_options(context: typer.Context, values: dict[str, Any]) -> dict[str, Any]:
    """Keep the values that came from the command line, and not from a default."""
    sources = {name: context.get_parameter_source(name) for name in values}
    return {
        name: values[name]
        for name, source in sources.items()
        if source is not None and source.name == "COMMANDLINE"
    }


def _parameter(field: Field[Any], option: Option, required: bool) -> inspect.Parameter:
    kind, names = option.kind, option.flags or (hyphenated(field.name),)
    if option.argument:
        how = typer.Argument(metavar=kind.metavar, help=option.help)
    else:
        shown = not isinstance(field.default, bool)
        how = typer.Option(*names, metavar=kind.metavar, help=option.help, show_default=shown)
    annotation = Annotated[kind.parsed_as, how]  # type: ignore[name-defined]
    if required:
        return keyword(field.name, annotation)
    return keyword(field.name, annotation, None if isinstance(kind, Many) else field.default)


def keyword(name: str, kind: Any, default: Any = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
