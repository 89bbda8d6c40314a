"""Commands whose modules are imported only when they run."""

from __future__ import annotations

from importlib import import_module

import typer

from ..plugin.registry import register_all


def mount(app: typer.Typer, name: str, target: str, summary: str) -> None:
    """Hand `NAME ...` to "module:attribute", which is a `Typer` or the function of a command."""
    settings = {"allow_extra_args": True, "ignore_unknown_options": True}

    @app.command(name, help=summary, add_help_option=False, context_settings=settings)
    def forward(context: typer.Context) -> None:
        register_all()
        module, attribute = target.split(":")
        command = getattr(import_module(module), attribute)
        if not isinstance(command, typer.Typer):
            function, command = (
                command,
                typer.Typer(add_completion=False, pretty_exceptions_enable=False),
            )
            command.command()(function)
        command(context.args, prog_name=context.command_path)
