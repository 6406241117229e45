import json

import numpy as np

from tests.cli import faultwave
from tests.faultwave.synthetic import make_kernels
from tests.faultwave_cli.pipe import PIPE


def test_a_model_is_designed_with_the_options_given(tmp_path):
    model, page = tmp_path / "pipe.yaml", tmp_path / "page.html"
    model.write_text(PIPE)
    assert json.loads(faultwave("report", model, "-o", page, "--window", 6, "--json").out)["window"] == 6
    assert "Window 6 s" in page.read_text("utf-8") and "never isolated" in page.read_text("utf-8")


def test_a_kernel_file_is_known_by_its_content_and_takes_no_design_options(tmp_path):
    source, page = tmp_path / "kernels", tmp_path / "page.html"
    make_kernels(np.ones((5, 1, 1))).save(source)
    outcome = faultwave("report", source, "-o", page, "--window", 3)
    assert outcome.code == 2 and "finished design" in outcome.err and not page.exists()
    assert faultwave("report", source, "-o", page).code == 0
    assert "<h1>synthetic</h1>" in page.read_text("utf-8")
