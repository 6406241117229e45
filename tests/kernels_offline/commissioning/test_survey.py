"""The tags that are listed and guessed must be those that the reader then finds."""

import numpy as np
import pytest

from faultwave.kernels.pipe import CHANNELS
from faultwave.kernels.signals import Channel
from faultwave.recordings import read_raw
from kernels_offline.commissioning.tasks import list_tags

TAGS = {
    "PT2": ("kPa", 310.5),
    "FT2": ("l/s", 69.5),
    "TT1": ("degC", 12.5),
    "PT1": ("kPa", 950.5),
    "FT1": ("l/s", 70.5),
}
TIMES = [f"2024-10-22 15:41:{second:02}" for second in range(20)]
VALUES = [str(value) for _, value in TAGS.values()]
HEADER = [f"{tag} [{unit}]" for tag, (unit, _) in TAGS.items()]
LAYOUTS = {
    "titled": [["Export of line 4"], ["Time", *HEADER, "", ""], *([t, *VALUES, "", ""] for t in TIMES)],
    "padded title": [["Line 4", "", "", "", "", ""], ["Time", *HEADER], *([t, *VALUES] for t in TIMES)],
    "wide title": [list("abcdefgh"), ["Time", *HEADER], *([t, *VALUES] for t in TIMES)],
    "row of units": [
        ["Time", *TAGS],
        ["", *(unit for unit, _ in TAGS.values())],
        *([t, *VALUES] for t in TIMES),
    ],
    "long": [
        ["Site", "Tag", "Time", "Value", "Unit", "Quality"],
        *(["north", tag, t, str(x), unit, "Good"] for tag, (unit, x) in TAGS.items() for t in TIMES),
    ],
    "own times": [
        [cell for tag in HEADER for cell in (tag, "", "")],
        ["Time", "Value", "Quality"] * len(TAGS),
        *([cell for x in VALUES for cell in (t, x, "Good")] for t in TIMES),
    ],
}


def survey(path):
    return list_tags(path, {"options": {}}, lambda *_: None)


def check(path):
    found = survey(path)
    assert {tag["name"]: tag["unit"] for tag in found["tags"]} == {tag: x[0] for tag, x in TAGS.items()}
    channels = [Channel(name=name, **found["channels"][name]) for name in CHANNELS]
    values = np.vstack([values for _, values in read_raw(path, channels)])
    assert np.nanmean(values, axis=0) == pytest.approx([950.5, 70.5, 310.5, 69.5])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_is_matched(layout, tmp_path):
    (path := tmp_path / "day.csv").write_text("\n".join(map(";".join, LAYOUTS[layout])).replace(".5", ",5"))
    check(path)


def test_a_parquet_file_is_matched(tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {name: [float(x)] * len(TIMES) for name, x in zip(HEADER, VALUES, strict=True)}
    parquet.write_table(arrow.table({"Time": TIMES, **columns}), tmp_path / "day")
    check(tmp_path / "day")


@pytest.mark.parametrize(
    "name", ["workbook.xlsx", "toa5.dat", "log.las", "long-influx.csv", "time-per-tag.csv"]
)
def test_files_as_other_programs_write_them_are_matched(shared, name):
    found = survey(shared / "files" / name)["channels"]
    assert [found[channel]["column"] for channel in CHANNELS] == ["PT101", "FT101", "PT201", "FT201"]


def test_a_comtrade_record_shows_its_values(shared):
    assert [len(tag["values"]) for tag in survey(shared / "files/comtrade.cfg")["tags"]] == [3] * 4


def test_names_tell_the_ends_before_sizes_do(tmp_path):
    (path := tmp_path / "downhill.csv").write_text("t,outletFlow,P_out,inletFlow,P_in\n0,300,40,301,9\n")
    assert {name: tuple(match.values()) for name, match in survey(path)["channels"].items()} == {
        "H_in": ("P_in", "bar"),
        "H_out": ("P_out", "bar"),
        "Q_in": ("inletFlow", "m3/h"),
        "Q_out": ("outletFlow", "m3/h"),
    }
