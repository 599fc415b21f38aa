"""A simulated board for your own tests. pytest loads this module as a plugin."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from hil.api.simulated import SimulatedBoard


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "hil_board(profile, scene, seed): how the hil_board fixture is set up"
    )


@pytest.fixture
def hil_board(request: pytest.FixtureRequest) -> Iterator[SimulatedBoard]:
    """A simulated board on 127.0.0.1. The hil_board mark takes `simulated_board`'s arguments."""
    from hil.api.simulated import simulated_board  # not sooner: every pytest run loads this module

    mark = request.node.get_closest_marker("hil_board")
    with simulated_board(*(mark.args if mark else ()), **(mark.kwargs if mark else {})) as board:
        yield board
