"""The simulated board from Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike, fspath

from hil.config.profile import load_profile
from hil.config.scene import scene_for
from hil.sim.board import Board
from hil.sim.servers import Addresses, serving


class SimulatedBoard:
    """A board that is being served. Use `hil.simulated_board` to get one.

    Attributes:
        uri: Its libiio address, for pyadi-iio or `--uri`.
        phaser_uri: That of a Phaser's Raspberry Pi, or None.
        console: The path of a Pluto's serial port, or None.
    """

    def __init__(self, board: Board, served: Addresses) -> None:
        self._board = board
        self._scene = board.scene
        self.uri = served.uri
        self.phaser_uri = served.phaser_uri
        self.console = served.console

    @property
    def quiet(self) -> bool:
        """True when the transmitter is fully off. A board boots with its LO on."""
        return self._board.quiet

    def inject(self, fault: str, after: int = 0) -> None:
        """Spoil a block, once `after` sound ones have been read. Calls queue up.

        Args:
            fault: overflow, short-read, stall, late-reply, drop, restart, clipping, phase-jump,
                silent-loss, repeated-block or frame-length.
        """
        self._board.faults.inject(fault, after)

    def cable(self, wiring: str | None, attenuation_db: float | None = None) -> None:
        """Wire the board as "splitter" or "pairs". None puts its antennas back."""
        self._board.show(self._scene.cabled(wiring, attenuation_db) if wiring else self._scene)


@contextmanager
def simulated_board(
    profile: str | PathLike[str] = "pluto-2r2t",
    scene: str | PathLike[str] | None = None,
    seed: int | None = None,
) -> Iterator[SimulatedBoard]:
    """Serve a board on a free port of 127.0.0.1, as `hil sim` does, until the block ends.

    Args:
        profile: A shipped profile's name, or a TOML file. It chooses the kind of board.
        scene: What the board sees: a shipped name, or a file.
        seed: Replaces the scene's seed.

    Example:
        >>> with hil.simulated_board("pluto-2r2t", scene="road") as board:
        ...     board.uri
        'ip:127.0.0.1:...'
    """
    chosen = load_profile(fspath(profile))
    board = Board(chosen, scene_for(chosen, None if scene is None else fspath(scene), seed))
    with serving(board) as served:
        yield SimulatedBoard(board, served)
