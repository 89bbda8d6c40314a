"""The commands and their arguments. Each imports what it needs only when it runs."""

from __future__ import annotations

from importlib import import_module

import typer

from ..plugin.registry import register_all

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def main() -> None:
    """Nonlinear and mixed-integer nonlinear solvers."""


def _mount(name: str, module: str, summary: str) -> None:
    """Hand `optmodel NAME ...` to the `app` of a module, which is imported only then."""
    settings = {"allow_extra_args": True, "ignore_unknown_options": True}

    @app.command(name, help=summary, add_help_option=False, context_settings=settings)
    def forward(context: typer.Context) -> None:
        register_all()
        import_module(module).app(context.args, prog_name=context.command_path)


_mount("hydro", "optmodel.hydro.commands", "Schedule a cascade of hydro plants.")
