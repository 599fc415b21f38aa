from pathlib import Path

import numpy as np
import pytest

import hil as api
from hil.config.profile import load_profile
from tests.support import assert_binomial, hil, hil_json, noise, record, scene_of, simulate

SOURCE = """
import numpy as np
from pathlib import Path

Path("loaded").touch()

def Adaptive(z1, z2, training, steering):
    w = np.linalg.solve(training @ training.conj().mT, steering)
    beam = np.einsum("ba,bap->bp", w.conj(), np.concatenate([z1, z2], axis=2))
    return np.sum(np.abs(beam) ** 2, axis=1) / (w.conj() @ steering).real

def plain_beam(z1, z2, training, steering):
    return np.sum(np.abs(steering.conj() @ z1) ** 2, axis=1)
"""


@pytest.fixture
def source(tmp_path):
    (tmp_path / "Mine.py").write_text(SOURCE)
    return tmp_path / "Mine.py"


@pytest.mark.slow
def test_evaluate_calibrates_any_function(source):
    names = f"gamf,{source}:Adaptive,{source}:plain_beam"
    flags = "--channels", 2, "--pulses", 3, "--training", 4, "--pfa", 0.1, "--pfa-trials", 20_000
    gamf, adaptive, plain = hil_json("evaluate", "--detector", names, *flags, "--out", "s")[
        "summary"
    ]
    assert adaptive["sinr_db_pd90"] == pytest.approx(gamf["sinr_db_pd90"], abs=0.1)
    for row in adaptive, plain:
        assert_binomial(round(row["pfa"] * 20_000), 20_000, 0.1)
    source.write_text(SOURCE + "# changed")
    assert (
        "another study"
        in hil("evaluate", "--detector", names, *flags, "--out", "s", status=2).stderr
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Adaptive", "plain_beam"])
def test_replay_calibrates_any_function_beside_a_jammer(source, name):
    scene = scene_of(jammers=[{"angle_deg": -30, "jnr_db": 15}])
    path = record(Path("a.h5"), *simulate(load_profile("pluto-2r2t"), scene, 20))
    result = hil_json(
        "replay", path, "--detector", f"{source}:{name}", "--pfa", 0.1, "--beams-deg", "-30,20"
    )
    assert result["detector"] == name
    assert_binomial(result["crossings"], result["tests"], 0.1, cluster=6)


@pytest.mark.slow
@pytest.mark.parametrize("place", ["Mine.py", "Mine"])
def test_several_files_take_a_function_from_a_file_or_a_module(source, place, monkeypatch):
    monkeypatch.syspath_prepend(source.parent)
    path = record(Path("a.h5"), *simulate(load_profile("pluto-2r2t"), scene_of(), 2))
    flags = "--detector", f"{place}:Adaptive", "--pfa", 0.1
    alone = hil_json("replay", path, *flags)
    batch = hil_json("replay", path, path, *flags)
    assert [each["crossings"] for each in batch["files"]] == [alone["crossings"]] * 2


def test_a_recording_cannot_make_replay_run_code(source):
    flags = "--profile", "pluto-2r2t", "--uri", "sim:", "--out", "a.h5", "--cpis", 1, "--pfa", 0.2
    assert (
        "only a recording"
        in hil("capture", *flags, "--detector", f"{source}:plain_beam", status=2).stderr
    )
    hil("capture", *flags, "--detector", f"{source}:Adaptive")
    Path("loaded").unlink()
    assert "which is code" in hil("replay", "a.h5", status=2).stderr
    assert not Path("loaded").exists()


def test_from_python():
    def energy(z1, z2, training, steering):
        return np.sum(np.abs(z1) ** 2, axis=(1, 2)), 1, 0

    level = api.threshold(energy, n_channels=1, n_pulses=1, n_training=1, pfa=0.1)
    assert level == pytest.approx(np.log(10), rel=0.01)
    decision = api.detect(*np.full((3, 2, 5, 1, 1), 2), [1], energy)
    np.testing.assert_array_equal(
        [decision.statistic, decision.l], np.full((2, 2, 5), [[[4]], [[1]]])
    )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda *_: 1.0, "one real statistic for each decision"),
        (lambda z1, *_: z1[:, 0, 0], "gave complex128"),
        (lambda *_: 1 / 0, "ZeroDivisionError"),
        (lambda z1, *_: np.full(len(z1), np.nan), "gave NaN"),
        (lambda z1, *_: (np.ones(len(z1)), 9, 9), "path outside"),
    ],
)
def test_a_faulty_function_is_explained(function, message):
    with pytest.raises(ValueError, match=message):
        api.detect(*noise(np.random.default_rng(0), 3, 4, 2, 2), [1, 1], function)
