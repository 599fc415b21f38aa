"""Whether `auto` with tracking keeps up with a radar on one core, and whether memory stays flat."""

import argparse
import itertools
import time
import tracemalloc

from benchmarks.scenes.synthetic_detections import Sensor, tracks_of
from hil.burst import Burst, Setup
from hil.chain import track_stage
from hil.chain.detection_chain import DetectionChain
from hil.config.profile import load_profile
from hil.config.scene import Target, scene_for
from hil.runtime.run import Run
from hil.sim.source import SimulatedRadio

JOBS = "auto alone", "hil track", "capture --track"


def cpu_s(job: str, setup: Setup, bursts: list[Burst]) -> float:
    chain = DetectionChain(setup, setup.processing.changed({"detector": "auto"}, "the benchmark"))
    weak = track_stage.weakened(chain)
    tracker_stage = None if job == JOBS[0] else track_stage.TrackStage(weak)
    run = Run(weak if job == JOBS[1] else chain, tracker_stage=tracker_stage)
    chain.prepare()
    weak.prepare()
    began = time.process_time()
    run.over(bursts, threaded=False, at_hand=lambda: True)
    run.result()
    return time.process_time() - began


def tracker_peak_mb(cpis: int) -> float:
    targets = [Target(range_m=20 * i, weave_m=3, snr_db=0) for i in (1, 2, 3)]
    tracemalloc.start()
    tracks_of(Sensor(false_rate=5).scans(targets, cpis, 0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", default="phaser-128")
    parser.add_argument("--set", action="append", default=[], help="as for hil capture")
    parser.add_argument("--scene", help="by default the profile's own")
    parser.add_argument("--cpis", type=int, default=100)
    parser.add_argument("--long-cpis", type=int, default=30_000, help="for memory; 0 skips that")
    options = parser.parse_args()
    profile = load_profile(options.profile, options.set)
    radio = SimulatedRadio(profile, scene_for(profile, options.scene), transmit=True)
    bursts = list(itertools.islice(radio, options.cpis))
    track_stage.prepare_tracker()
    rounds = [[cpu_s(job, radio.setup, bursts) for job in JOBS] for _ in range(3)]
    paces = [len(bursts) * profile.cpi_s / min(each) for each in zip(*rounds, strict=True)]
    for job, pace in zip(JOBS, paces, strict=True):
        print(f"{job}: {1e3 * profile.cpi_s / pace:.1f} ms a CPI, {pace:.2f} times real time")
    if options.long_cpis:
        short, long = (tracker_peak_mb(options.long_cpis // each) for each in (10, 1))
        print(f"the tracker's peak: {short:.2f} MB, and {long:.2f} MB at ten times the length")
