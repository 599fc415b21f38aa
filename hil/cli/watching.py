"""--live: the page, for as long as a command runs and someone wants it."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.errors import InputError
from hil.views import terminal
from hil.views.live_feed import Feed

_LAST_LOOK_S = 1.0


@contextmanager
def watching(title: str, live: bool, port: int | None) -> Iterator[Feed | None]:
    if not live:
        if port is not None:
            raise InputError("--live-port goes with --live")
        yield None
        return
    from hil.views.live_server import serving_page

    feed = Feed(title)
    with serving_page(feed, port) as url:
        terminal.say(f"live page: {url}")
        yield feed
        feed.state = "finished"
        sys.stdout.flush()
        with suppress(KeyboardInterrupt):
            if sys.stdin.isatty() and sys.stderr.isatty():
                terminal.say(f"finished; {url} stays up until you press Enter")
                sys.stdin.readline()
            elif time.monotonic() < feed.last_request + 2 * _LAST_LOOK_S:
                time.sleep(_LAST_LOOK_S)
