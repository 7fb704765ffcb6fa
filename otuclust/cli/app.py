"""The command line as Typer sees it: the commands, their help, and errors of usage."""

import inspect
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from otuclust.cli import console
from otuclust.cli.failures import explained
from otuclust.cli.flags import Command, keyword, typed_options
from otuclust.errors import OptionError
from otuclust.version import __version__

# Each is a module of this package, with a `run`.
COMMANDS = "cluster", "solve", "communities", "calibrate", "evaluate", "sample"

Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Debug = Annotated[
    bool, typer.Option("--debug", help="With an error, show where in the code it arose.")
]


def build_app(commands: Sequence[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_top_level)
    for name in commands:
        command = import_module(f"otuclust.cli.{name}").run
        summary = (command.body.__doc__ or "").partition("\n")[0]
        description = inspect.getdoc(command.body)
        register = app.command(name, cls=_PlainHelp, help=description, short_help=summary)
        register(_for_typer(command))
    return app


class _PlainHelp(TyperCommand):
    """Shows an argument by its name alone. Typer would add its Python type, as in <list[Path]>."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(argument.metavar for argument in self._parameters(ctx, "argument"))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        if arguments := self._parameters(ctx, "argument"):
            with formatter.section("Arguments"):
                formatter.write_dl([(argument.metavar, argument.help) for argument in arguments])
        records = [option.get_help_record(ctx) for option in self._parameters(ctx, "option")]
        with formatter.section("Options"):
            formatter.write_dl([record for record in records if record])

    def _parameters(self, ctx: Any, kind: str) -> list[Any]:
        return [each for each in self.get_params(ctx) if each.param_type_name == kind]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"otuclust {__version__}")
        raise typer.Exit


def _top_level(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
    quiet: Quiet = False,
    debug: Debug = False,
) -> None:
    """Clustering under stochastic pairwise constraints: OTU tables, districts, any metric."""
    console.settings.quiet, console.settings.debug = quiet, debug


def _for_typer(command: Command) -> Callable[..., None]:
    """Give a command its flags, `--quiet`, `--debug` and the error handler."""

    def run(*, context: typer.Context, quiet: bool, debug: bool, **values: Any) -> None:
        console.settings.quiet |= quiet
        console.settings.debug |= debug
        try:
            with explained():
                command.body(typed_options(context, values))
        except OptionError as error:
            raise typer.BadParameter(str(error)) from error

    parameters = [
        keyword("context", typer.Context),
        *command.parameters(),
        keyword("quiet", Quiet, False),
        keyword("debug", Debug, False),
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
