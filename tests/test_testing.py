"""The fixture that users get."""

import pytest

from hil.burst import Flag
from tests.support import small_profile_of, take

pytestmark = pytest.mark.libiio


def test_the_default_board(hil_board):
    import adi

    sdr = adi.ad9361(hil_board.uri)
    assert len(sdr.rx()) == 2
    sdr.rx_destroy_buffer()
    assert not hil_board.quiet
    assert (hil_board.phaser_uri, bool(hil_board.console)) == (None, True)


@pytest.mark.hil_board("fmcomms3", scene="empty-road", seed=7)
def test_a_marked_one_with_faults_and_cables(hil_board):
    profile = small_profile_of("fmcomms3")
    hil_board.inject("clipping", after=1)
    setup, bursts = take(hil_board, profile, 2)
    assert setup.radio.context["hw_serial"] == "sim-7"
    assert [Flag.CLIPPED in burst.flags for burst in bursts] == [False, True]
    hil_board.cable("pairs", attenuation_db=150)
    assert Flag.NO_RANGE_ZERO in take(hil_board, profile, 1)[1][0].flags
    assert hil_board.quiet
    with pytest.raises(ValueError, match="unknown fault"):
        hil_board.inject("gremlin")
