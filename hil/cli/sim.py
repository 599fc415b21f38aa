"""hil sim"""

from contextlib import suppress
from typing import Annotated

import typer

from hil.cli import options


def sim(
    profile: options.Profile = "pluto-2r2t",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 30431,
    scene: options.Scene = None,
    seed: options.Seed = None,
) -> None:
    """Serve the simulated board over iiod on 127.0.0.1, until Ctrl-C. Prints its URI."""
    from hil.config.profile import load_profile
    from hil.config.scene import scene_for
    from hil.sim.board import Board
    from hil.sim.iiod import IiodServer
    from hil.views import terminal

    chosen = load_profile(profile)
    board = Board(chosen, scene_for(chosen, scene, seed))
    if warning := chosen.migration_warning():
        terminal.warn(warning)
    with IiodServer(board, port, terminal.say) as server, suppress(KeyboardInterrupt):
        print(server.uri, flush=True)
        terminal.say(f"serving a simulated {board.spec.model} at {server.uri}; Ctrl-C stops it")
        server.serve_forever()
