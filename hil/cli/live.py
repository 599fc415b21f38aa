"""A live run: each burst is recorded first, and then scanned."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.burst import Setup
from hil.cli.output import PREPARING
from hil.config.calibration import Calibration
from hil.config.profile import Profile
from hil.config.scene import Scene
from hil.detectors.catalog import Plugin
from hil.errors import RunError
from hil.radio.rig import Address
from hil.scan.scanner import Scanner
from hil.sources import SIMULATED, check_source, open_source
from hil.storage.outputs import check_output
from hil.storage.writer import check_capacity, create_recording
from hil.studies.run import Run
from hil.views import terminal


@contextmanager
def recording_run(
    profile: Profile,
    address: Address,
    scene: Scene,
    out: Path,
    cpis: int,
    *,
    transmit: bool,
    force: bool,
    calibration: Calibration | None = None,
    log: bool = True,
    plugin: Plugin | None = None,
) -> Iterator[tuple[Run, BaseException | None]]:
    """The finished run, and what stopped it early. By then the radio is quiet and the file shut."""
    check_output(out, force=force)
    check_capacity(cpis)
    check_source(address, profile, transmit=transmit)
    for warning in profile.warnings():
        terminal.warn(warning)
    if not transmit and profile.radio.transmitter == "own":
        terminal.warn("only listening; add --transmit to send the profile's pulse")
    if profile.radio.spec.chips > 1 and not calibration:
        terminal.warn("the phase between the two chips is random; run 'hil calibrate' for angles")
    if address.uri != SIMULATED:
        rate = profile.radio.spec.link_bytes_per_s / 1e6
        terminal.say(f"a link of {rate:g} MB/s allows this profile a duty of {profile.duty():.1%}")

    # All that is slow, or may be refused, comes before the transmitter is on.
    rehearsal = Scanner(Setup.planned(profile), profile.processing, plugin=plugin)
    with terminal.waiting(PREPARING):
        rehearsal.prepare()

    run, stop = None, None
    try:
        with open_source(
            address, profile, scene, transmit=transmit, calibration=calibration, say=terminal.warn
        ) as source:
            setup, thresholds = source.setup, rehearsal.thresholds.used
            bursts = itertools.islice(source, cpis)
            first = next(bursts)  # a radio that gives nothing must not cost the user an old file
            scanner = Scanner(setup, setup.processing, plugin=plugin)
            scanner.thresholds = rehearsal.thresholds
            run = Run(setup, scanner)
            with (
                create_recording(out, setup, cpis, force=force, thresholds=thresholds) as writer,
                terminal.counting("CPIs written", cpis, log=log) as advance,
            ):
                for burst in itertools.chain([first], bursts):
                    writer.append(burst)
                    advance()
                    run.add(burst)
    except (RunError, KeyboardInterrupt) as error:
        if run is None or not run.summary.cpis:
            raise
        stop = error
        run.notes.append(f"stopped early; {out} keeps the {writer.file.count} CPIs written")
    with run:
        yield run, stop
