"""hil info"""

import json as json_text

import typer

from hil.cli import options


def info(file: options.RecordingFile, json: options.Json = False) -> None:
    """Show what a recording holds, and check every CPI. Exits with 1 if one is damaged."""
    from hil.api import info as api
    from hil.views import contents, tables

    found = api.info(file)
    if json:
        print(json_text.dumps(found, indent=1))
    else:
        tables.print_facts(contents.facts(found))
    if not found["whole"]:
        raise typer.Exit(1)
