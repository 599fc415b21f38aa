"""--live: the page, for as long as a job runs and someone wants it."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from hil.chain.track_stage import prepare_tracker
from hil.errors import InputError
from hil.jobs.live_feed import Feed
from hil.views import terminal

log = logging.getLogger(__name__)

_LAST_LOOK_S = 1.0  # for an open page to fetch the last frame


@contextmanager
def _served(title: str, port: int | None) -> Iterator[tuple[Feed, str]]:
    from hil.views.live_server import serving_page

    feed = Feed(title)
    with serving_page(feed, port) as url:
        log.info("live page: %s", url)
        prepare_tracker()
        yield feed, url
        feed.state = "finished"
        with suppress(KeyboardInterrupt):
            if time.monotonic() < feed.last_request + 2 * _LAST_LOOK_S:
                time.sleep(_LAST_LOOK_S)


@contextmanager
def feeding(live: bool | Feed, title: str) -> Iterator[Feed | None]:
    """The feed of a page that is already being served, of a new one, or of none."""
    if live is not True:
        yield live or None
        return
    with _served(title, None) as (feed, _):
        yield feed


@contextmanager
def watching(title: str, live: bool, port: int | None) -> Iterator[Feed | None]:
    """For a command: in a terminal, the page stays up until Enter is pressed."""
    if not live:
        if port is not None:
            raise InputError("--live-port goes with --live")
        yield None
        return
    with _served(title, port) as (feed, url):
        yield feed
        feed.state = "finished"
        sys.stdout.flush()
        with suppress(KeyboardInterrupt):
            if sys.stdin.isatty() and sys.stderr.isatty():
                terminal.say(f"finished; {url} stays up until you press Enter")
                sys.stdin.readline()
