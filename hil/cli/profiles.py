"""hil profiles"""

import json as json_text
from typing import Annotated

import typer

from hil.cli import options
from hil.cli.command import Command, Commands, command

app = typer.Typer(cls=Commands, help="List, show and copy the shipped profiles, scenes and plans.")

Name = Annotated[
    str,
    typer.Argument(
        help="A name from the list. Where two share one, give its kind too, as in scene/paper.",
        autocompletion=options.shipped(),
    ),
]


@app.callback(invoke_without_command=True)
def _listed_by_default(context: typer.Context, json: options.Json = False) -> None:
    if context.invoked_subcommand is None:
        listing(json)


def listing(json: options.Json = False) -> None:
    """List the shipped profiles, scenes and plans."""
    from hil.api.shipped import list_shipped
    from hil.views import tables

    rows = [{"kind": x.kind, "name": x.name, "summary": x.summary()} for x in list_shipped()]
    if json:
        print(json_text.dumps({"files": rows}, indent=1))
    else:
        tables.print_table(("kind", "name", "summary"), (row.values() for row in rows), "left")


app.command("list", cls=Command)(command(listing))


@app.command(cls=Command)
@command
def show(name: Name) -> None:
    """Print a shipped file, with its comments."""
    from hil.api.shipped import find_shipped

    print(find_shipped(name).text(), end="")


@app.command(cls=Command)
@command
def copy(
    name: Name,
    out: Annotated[
        str | None, typer.Argument(help="A file or a folder; by default, the working folder.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Copy a shipped file, so that you can edit it."""
    from hil.api.shipped import find_shipped
    from hil.views import tables

    tables.print_line(find_shipped(name).copy_to(out, force=force))
