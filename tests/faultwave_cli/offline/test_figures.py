from PIL import Image

from kernels_offline import examples
from tests.cli import faultwave


def test_three_pictures_are_drawn(tmp_path, monkeypatch):
    # A coarser step keeps the six designs and four simulations quick.
    coarse = examples.text("benchmark").replace("step: 0.003", "step: 0.05")
    monkeypatch.setattr(examples, "text", lambda _: coarse)
    outcome = faultwave("figures", "-o", tmp_path / "new", "--points", 2)
    assert outcome.code == 0, outcome.err
    for name in ("thresholds", "identification", "detection"):
        with Image.open(tmp_path / "new" / f"{name}.png") as picture:
            assert picture.width == 1000


def test_a_file_is_no_folder(tmp_path):
    (path := tmp_path / "file").touch()
    outcome = faultwave("figures", "-o", path)
    assert outcome.code == 2 and "Name a folder" in outcome.err
