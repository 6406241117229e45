import math
import subprocess
import sys

import pytest

from faultwave.kernels.signals import Channel
from faultwave.recordings import read_recording
from faultwave.units import parse_unit
from kernels_offline.templates.quantities import in_units, scale

GALLON = 231 * 0.0254**3
BARREL = 42 * GALLON
WORTHS = [
    *((unit, "m3/s", BARREL / 3600) for unit in ("bbl/h", "BBL/h", "bph", "barrels/hour")),
    *((unit, "m3/s", BARREL / 86400) for unit in ("bbl/d", "bpd", "BPD", "oil_barrel/day")),
    *((unit, "m3/s", 1000 * BARREL / 86400) for unit in ("kbbl/d", "kbpd", "kilobarrel/day")),
    *((unit, "m3/s", BARREL / 86400) for unit in ("BBL/D", "BBLS/DAY", "BOPD", "STB/d", "b/d")),
    *((unit, "m3/s", GALLON / 60) for unit in ("USGPM", "US gal/min", "GAL/MIN")),
    *((unit, "m3/s", 1 / 3600) for unit in ("M3/H", "m3/Hr", "CMH", "Sm3/h")),
    *((unit, "Pa", 98066.5) for unit in ("kg/cm2", "kgf/cm²", "kg/cm2g")),
    *((unit, "N m", 0.3048 * 0.45359237 * 9.80665) for unit in ("ft-lbf", "ft.lb", "lbf·ft", "FT-LBS")),
    *((unit, "N m", 304.8 * 0.45359237 * 9.80665) for unit in ("kft.lbf", "klbf.ft", "kft-lb")),
    *((unit, "N m", 1e3) for unit in ("kN.m", "kN-m", "KNM")),
    *((unit, "rad/s", math.tau / 60) for unit in ("1/MIN", "r/min", "rev/min", "U/min", "tr/min")),
    ("m3/h", "bbl/d", 24 / BARREL),
    ("GPM", "m3/s", GALLON / 60),
    ("mgd", "m3/s", 1e6 * GALLON / 86400),
    ("cfs", "m3/s", 0.3048**3),
    ("MLD", "lps", 1e6 / 86400),
    ("m³·h⁻¹", "lpm", 1000 / 60),
    *((unit, "N m", 1e3) for unit in ("kNm", "kN m", "kN·m")),
    ("Nm", "kNm", 1e-3),
    *((unit, "rad/s", math.tau) for unit in ("Hz", "1/s", "rps")),
    *((unit, "rad/s", math.tau / 60) for unit in ("1/min", "1 / min", "min⁻¹", "rpm", "RPM")),
    ("1/min", "rpm", 1),
    ("Hz", "rpm", 60),
    ("rad/s", "Hz", 1 / math.tau),
    ("deg/s", "Hz", 1 / 360),
    ("kHz", "Hz", 1e3),
    ("1/min", "Hz", 1 / 60),
    ("N m s/rad", "N m s", 1),
    ("rad", "deg", 180 / math.pi),
    *((unit, "Pa", 9806.65) for unit in ("mH2O", "m WC", "mWS", "m of water")),
    *((unit, "m", 1) for unit in ("mH2O", "m WC", "mWS", "m of water")),
    ("mmH2O", "m", 1e-3),
    ("ft", "mH2O", 0.3048),
    *((unit, "Pa", 1e6) for unit in ("MPa", "mpa", "MPA", "MPag", "mpag", "MPa (a)")),
    ("mPa", "Pa", 1e-3),
    *((unit, "Pa", 1e5) for unit in ("BARG", "bar g", "bar(abs)")),
    ("mbarg", "KPA", 0.1),
    ("kOhm", "ohm", 1e3),
    ("nF/km", "F/m", 1e-12),
]


def recorded(folder, stated, wanted, value):
    path = folder / "recording.csv"
    path.write_text(f"t,u [{stated}]\n0,{value}\n", encoding="utf-8")
    [block] = read_recording(path, [Channel(name="u", unit=wanted)], 1.0)
    return block.samples[0, 0]


@pytest.mark.parametrize(("unit", "target", "worth"), WORTHS)
def test_a_unit_is_worth_the_same_in_a_model_and_in_a_recording(tmp_path, unit, target, worth):
    assert scale(unit, {target: 1}, "key") == pytest.approx(worth, rel=1e-12)
    assert recorded(tmp_path, unit, target, 1) == pytest.approx(worth, rel=1e-12)


@pytest.mark.parametrize(
    ("unit", "value"),
    [*((unit, 100) for unit in ("C", "oC", "ºC", "℃", "deg. C", "DEGC")), ("F", 212), ("degrees F", 212)],
)
def test_water_boils_at_the_same_temperature_in_both(tmp_path, unit, value):
    assert in_units(f"{value} {unit}", "K", "key", {}) == pytest.approx(373.15)
    assert recorded(tmp_path, unit, "K", value) == pytest.approx(373.15)


@pytest.mark.parametrize("text", ["50 Hz", "0.05 kHz", "3000 rpm", f"{50 * math.tau} rad/s"])
def test_a_supply_frequency_counts_cycles(text):
    assert in_units(text, "Hz", "key", {}) == pytest.approx(50)


def test_metres_of_water_are_a_pressure_where_a_head_would_also_do():
    assert scale("mH2O", {"m": 1, "Pa": 1 / (800 * 9.80665)}, "key") == pytest.approx(1.25)


@pytest.mark.parametrize("text", ["raw", "9**9**9", "m**99", "10 m", "m/", "m*" * 40 + "m"])
def test_what_is_no_unit_is_unknown(text):
    assert parse_unit(text) is None


def test_pint_is_not_loaded_until_a_unit_is_read():
    code = "import sys, faultwave.recordings, kernels_offline; sys.exit('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
