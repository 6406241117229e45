import struct

import comtrade
import numpy as np
import pytest

from faultwave import FaultwaveError, replay
from faultwave.kernels.signals import Channel
from tests.faultwave.recordings.formats.cases import read
from tests.faultwave.synthetic import make_kernels

CHANNELS = (Channel(name="VA", unit="V"), Channel(name="IA", unit="kA"))
STORED = np.random.default_rng(0).integers(2, 3000, (40, 2)) * [1, -1]
CODES = {"BINARY": ("h", -(2**15)), "BINARY32": ("i", -(2**31)), "FLOAT32": ("f", np.nan)}


def record(year, kind, rates="1\n2000,40"):
    """The configuration and the data. IA is missing in sample 21, and secondary from 1999 on."""
    old = year == "1991"
    date = "05/14/25" if old else "14/05/2025"
    lines = [
        "STATION,RELAY" + ("" if old else f",{year}"),
        "3,2A,1D",
        "1,VA,A,,KV,0.01,0.5,0,-32767,32767" + ("" if old else ",2000,1,P"),
        "2,IA,A,,A,0.1,0,0,-32767,32767" + ("" if old else ",600,5,s"),
        "1,TRIP,0" if old else "1,TRIP,,,0",
        f"50\n{rates}\n{date},08:00:00.250000\n{date},08:00:00.260000\n{kind}",
        *([] if old else ["2"]),
        *(["-5h30,-5h30", "0,0"] if year == "2013" else []),
    ]
    data = b""
    for row, (volts, amperes) in enumerate(STORED.tolist()):
        if kind == "ASCII":
            missing = {"1991": 999999, "1999": " 99999", "2013": ""}[year]
            data += f"{row + 1},{250 * row},{volts},{missing if row == 20 else amperes},0\r\n".encode()
        else:
            code, missing = ("h", -1) if old else CODES[kind]
            data += struct.pack(
                f"<II2{code}H", row + 1, 250 * row, volts, missing if row == 20 else amperes, 1
            )
    return "\r\n".join("\n".join(lines).split("\n")).encode() + b"\r\n", data


def save(folder, configuration, data):
    (folder / "R.CFG").write_bytes(configuration)
    (folder / "R.DAT").write_bytes(data)
    (folder / "R.cff").write_bytes(
        b"--- file type: CFG ---\r\n%b--- file type: HDR ---\r\nA trip\r\n--- file type: DAT ---\r\n%b"
        % (configuration, data)
    )


@pytest.mark.parametrize("rates", ["1\n2000,40", "0\n0,40"])
@pytest.mark.parametrize(
    ("year", "kind"),
    [(year, kind) for year in ("1991", "1999", "2013") for kind in ("ASCII", "BINARY")]
    + [("2013", "BINARY32"), ("2013", "FLOAT32")],
)
def test_every_revision_gives_primary_values_from_any_of_its_files(year, kind, rates, tmp_path):
    save(tmp_path, *record(year, kind, rates))
    step = 0.00025 if year == "1991" and rates[0] == "0" else 0.0005  # 1991 has no multiplier of the stamps
    expected = STORED * [10, 1e-4 * (1 if year == "1991" else 120)] + [500, 0]
    expected[20, 1] = np.nan
    for name in ("R.CFG", "R.DAT", "R.cff"):
        times, samples, _, _ = read(tmp_path / name, CHANNELS, step)
        np.testing.assert_allclose(times, step * np.arange(40), atol=1e-12)
        np.testing.assert_allclose(samples, expected, rtol=1e-12)


def test_the_data_agree_with_the_librarys_own_reading(tmp_path):
    save(tmp_path, *record("1999", "BINARY"))
    theirs = comtrade.load(str(tmp_path / "R.CFG"), use_double_precision=True)
    samples = read(tmp_path / "R.CFG", CHANNELS, 0.0005)[1]
    np.testing.assert_allclose(samples, np.transpose(theirs.analog) * [1000, 0.12], rtol=1e-12)


@pytest.mark.parametrize(
    ("kind", "damage", "cause"),
    [
        ("BINARY", lambda cfg, dat: (cfg, dat[:-20]), "end after 38 samples"),
        ("BINARY", lambda cfg, dat: (cfg.replace(b"BINARY", b"FLOAT32"), dat), "do not count up"),
        ("ASCII", lambda cfg, dat: (cfg, dat[:-6]), "sample 40 of the data is cut off"),
        ("ASCII", lambda cfg, dat: (cfg[:60], dat), "as a COMTRADE record, and may be damaged"),
        ("ASCII", lambda cfg, dat: (cfg.replace(b"600,5", b"600,0"), dat), "ratio is 600:0"),
    ],
)
def test_damage_is_refused_with_its_cause(kind, damage, cause, tmp_path):
    save(tmp_path, *damage(*record("1999", kind)))
    with pytest.raises(FaultwaveError, match=cause):
        read(tmp_path / "R.CFG", CHANNELS, 0.0005)


def test_a_configuration_needs_its_data(tmp_path):
    (tmp_path / "r.cfg").write_bytes(record("1999", "ASCII")[0])
    with pytest.raises(FaultwaveError, match=r"r\.dat is missing"):
        read(tmp_path / "r.cfg", CHANNELS, 0.0005)


@pytest.mark.parametrize(("given", "other"), [("R.CFG", "R.DAT"), ("R.DAT", "R.CFG")])
def test_a_replay_overwrites_neither_file_of_a_record(given, other, tmp_path):
    save(tmp_path, *record("1999", "ASCII"))
    kernels = make_kernels(np.ones((3, 2, 1)), channels=CHANNELS, step=0.0005)
    with pytest.raises(FaultwaveError, match="other file"):
        replay(kernels, tmp_path / given, output=tmp_path / other)
