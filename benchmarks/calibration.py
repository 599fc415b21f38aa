"""What calibration at 30 dB of SNR leaves, on simulated four-channel boards with random errors."""

import argparse
import itertools

import numpy as np

from hil.bench.channel_calibration import Reflector, calibration_of, measure
from hil.chain.detection_chain import DetectionChain
from hil.config.calibration import Calibration
from hil.config.profile import Profile, load_profile
from hil.config.radar import Window
from hil.config.scene import Receiver, Scene, Target
from hil.options.sensor import LIGHT_MPS
from hil.sim.source import SimulatedRadio
from hil.sim.world import World
from hil.studies.score import Score

ERRORS = Receiver(gain_error_db=1.5, phase_error_deg=90, delay_error_ns=10)
SPLITTER_AT_30_DB = 62.0
LEVELS_DB = np.arange(-3.0, 5)


def calibrate(profile: Profile, seed: int, method: str) -> tuple[Calibration, float]:
    """The calibration, and the largest error in its phases."""
    board = Scene(seed=seed, receiver=ERRORS)
    reflector = None
    scene = board.cabled("splitter", SPLITTER_AT_30_DB)
    if method == "reflector":
        reflector = Reflector(10, 200)
        echo = Target(range_m=200, angle_deg=10, snr_db=30, swerling=0)
        scene = board.model_copy(update={"targets": (echo,)})
    radio = SimulatedRadio(profile, scene, transmit=True)
    calibration = calibration_of(radio.setup, measure(radio, profile, reflector, 8), reflector)
    chips = np.repeat([chip.lo_phase for chip in radio.board.chips], 2)
    truth = radio.board.world.channel_gains * np.exp(1j * chips)
    errors = np.angle(calibration.gains() * truth[0] / truth)
    return calibration, float(np.degrees(np.abs(errors).max()))


def level_for_half(profile: Profile, array: str, boards: int, cpis: int) -> float:
    """The SNR at which Pd over these boards reaches 0.5, or NaN."""
    scores = [Score(profile.sampling(2.45e9, 30.72e6)) for _ in LEVELS_DB]
    for seed, (score, snr_db) in itertools.product(
        range(boards), zip(scores, LEVELS_DB, strict=True)
    ):
        board = Scene(seed=seed, receiver=Receiver() if array == "perfect" else ERRORS)
        shared_m = World(board, profile).delays_s[0] * LIGHT_MPS / 2  # it only moves range zero
        target = Target(range_m=100, velocity_mps=45, angle_deg=15, snr_db=snr_db)
        seen = target.model_copy(update={"range_m": 100 - shared_m})
        scene = board.model_copy(update={"targets": (seen,), "repeat_s": 0.5})
        calibration = calibrate(profile, seed, "splitter")[0] if array == "calibrated" else None
        radio = SimulatedRadio(profile, scene, transmit=True, calibration=calibration)
        if array == "perfect":
            radio.board.chips[1].lo_phase = radio.board.chip.lo_phase
        chain = DetectionChain(radio.setup, profile.processing)
        for burst in itertools.islice(radio, cpis):
            truth = [
                each.model_copy(update={"range_m": each.range_m + shared_m}) for each in burst.truth
            ]
            score.add(truth, chain(burst).detections, chain.cells)
    return float(np.interp(0.5, [score.pd or 0 for score in scores], LEVELS_DB, np.nan, np.nan))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--boards", type=int, default=10)
    parser.add_argument("--cpis", type=int, default=60, help="for each board and level")
    options = parser.parse_args()
    profile = load_profile("fmcomms5").model_copy(update={"window": Window(cells=64)})
    for method in "splitter", "reflector":
        errors = [calibrate(profile, seed, method)[1] for seed in range(10 * options.boards)]
        print(
            f"{method}: worst channel's phase error over {len(errors)} boards: "
            f"median {np.median(errors):.2f}, largest {max(errors):.2f} degrees"
        )
    for array in "perfect", "calibrated", "uncalibrated":
        level_db = level_for_half(profile, array, options.boards, options.cpis)
        reached = f"above {LEVELS_DB[-1]:g}" if np.isnan(level_db) else f"at {level_db:.2f}"
        print(f"{array} array: Pd 0.5 {reached} dB")
