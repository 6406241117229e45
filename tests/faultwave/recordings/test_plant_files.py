"""The ways in which historians, loggers and spreadsheets save a recording."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from faultwave import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.readings.aligner import Aligner
from faultwave.recordings import ReadOptions, read_raw, read_recording

CHANNELS = [Channel(name="p", column="PT1", unit="bar"), Channel(name="q", column="FT1", unit="m3/h")]
COUNT = 40
VALUES = np.column_stack([40 + np.arange(COUNT) / 8, 500 + np.arange(COUNT) % 7.0])
ROWS = [(n, p, q) for n, (p, q) in enumerate(VALUES.tolist())]
MAY = datetime(2025, 5, 14, 8)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads in small parts, so that every file crosses their borders."""
    monkeypatch.setattr("faultwave.recordings.reader._CELLS_AT_ONCE", 64)
    monkeypatch.setattr("faultwave.recordings.ordering._PAGE", 4)
    monkeypatch.setattr("faultwave.recordings.ordering._PAGES_AT_ONCE", 5)

    def read(header, lines, step=1, **options):
        path = tmp_path / "plant.csv"
        path.write_text("\n".join([header, *lines]) + "\n")
        return list(read_recording(path, CHANNELS, step, options=ReadOptions(**options)))

    return read


def samples(blocks):
    """The samples by their seq, with NaN in the gaps."""
    found = np.full((blocks[-1].seq + len(blocks[-1].times), 2), np.nan)
    for block in blocks:
        found[block.seq : block.seq + len(block.times)] = block.samples
    return found


def at(seconds, start=MAY):
    return start + timedelta(seconds=seconds)


def wide(form):
    return [form(*row) for row in ROWS]


def long(form):
    return [form(tag, n, value) for n, p, q in ROWS for tag, value in (("PT1", p), ("TT9", "On"), ("FT1", q))]


HMI = long(lambda tag, n, value: f"{tag},{at(n)},{value}")
WHOLE = {
    "hash": ("# n PT1 FT1 T2", wide(lambda n, p, q: f"{n} {p} {q} 9")),
    "hash and tab": ("#\tt\tPT1\tFT1\tT2", wide(lambda n, p, q: f"{n}\t{p}\t{q}\t9")),
    "hash as a column": ("# PT1 FT1", wide(lambda n, p, q: f"{n} {p} {q}")),
    "hash before units": ("# t PT1 FT1\n# s kPa m3/h", wide(lambda n, p, q: f"{n} {100 * p} {q}")),
    "fields": ("# Fields: t PT1 FT1 T2", wide(lambda n, p, q: f"{n} {p} {q} 9")),
    "tilde": ("~ASCII TIME PT1 FT1 T2", wide(lambda n, p, q: f"{n} {p} {q} 9")),
    "toa5": (
        '"TOA5","x"\n"TIMESTAMP","RECORD","PT1","FT1"\n"TS","RN","kPa","m^3/h"\n"","","Avg","Min"',
        wide(lambda n, p, q: f'"{at(n)}",{n},{100 * p},{q}'),
    ),
    "units in cells": ("t,PT1,FT1", wide(lambda n, p, q: f"{n},{100 * p}kPa,{q} m³/h")),
    "units after commas": ("t;PT1;FT1", wide(lambda n, p, q: f"{n};{p} bar;{q} m3/h".replace(".", ","))),
    "newest first": ("t,PT1,FT1", wide(lambda n, p, q: f"{n},{p},{q}")[::-1]),
    "long": ("TagName,DateTime,Value", HMI),
    "long by tag": ("Tag,Time,Value", sorted(HMI)),
    "long backwards": ("Tag,Time,Value", HMI[::-1]),
    "long shuffled and twice": ("Tag,Time,Value", np.random.default_rng(0).permutation(HMI * 2).tolist()),
    "long with units": (
        "ts;Wert;Signal;Unit",
        long(lambda tag, n, x: f"{n};{x * 100};{tag};kPa" if tag == "PT1" else f"{n};{x};{tag};m3/h"),
    ),
    "long with milliseconds": (
        ";Date,Time,Millitm,Tagname,Value,Status,Marker",
        long(lambda tag, n, x: f"05/14/2025,{at(n):%X},250,{tag},{x},,"),
    ),
    "influx": (
        "#datatype,string,long,dateTime:RFC3339,double,string\n,result,table,_time,_value,_field",
        [
            *wide(lambda n, p, q: f",,0,{at(n).isoformat()}Z,{p},PT1"),
            "\n#group,false\n,result,table,_field,_time,_value,host",
            *wide(lambda n, p, q: f",,1,FT1,{at(n).isoformat()}Z,{q},a"),
        ],
    ),
    "outer join": ("t,PT1,FT1", wide(lambda n, p, q: f"{n},{p},null\n{n}.02,NaN,{q}")),
    "outer join at one time": ("t,PT1,FT1", wide(lambda n, p, q: f"{n},{p},\n{n},,{q}")),
}


@pytest.mark.parametrize("kind", WHOLE)
def test_a_way_of_saving_gives_the_same_samples(read, kind):
    np.testing.assert_allclose(samples(read(*WHOLE[kind])), VALUES, rtol=1e-12)


@pytest.mark.parametrize(
    "header",
    [
        "Time,PT1,Time,FT1",
        "Timestamp,PT1,Timestamp.1,FT1",
        "PT1 Time,PT1 ValueY,FT1 Time,FT1 ValueY",
        "time_PT1,PT1,time_FT1,FT1",
        "PT1,,FT1,\nTime,Value,Time,Value",
    ],
)
def test_each_tag_keeps_its_own_times(read, header):
    lines = [f"{at(n)},{p}" + (f",{at(n + 5)},{VALUES[n + 5, 1]}" if n < 35 else "") for n, p, _ in ROWS]
    expected = VALUES.copy()
    expected[:5, 1] = np.nan
    np.testing.assert_array_equal(samples(read(header, lines)), expected)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("quality", "Good (Local Override)", "Uncertain_LastUsableValue"),
        ("Q", "192", "24"),
        ("Quality", "192 (Good)", "0 (Bad)"),
        ("OPCQuality", "216", "64"),
        ("StatusCode", "0", "2150694912"),
        ("Status", "0x00000000", "0x40000000"),
        ("flag", "0", "1"),
        ("flag", "", "1"),
        ("QC", "1", "4"),
        ("valid", "TRUE", "FALSE"),
        ("Questionable", "False", "True"),
    ],
)
def test_a_value_of_bad_quality_is_missing(read, name, good, bad):
    def quality(n):
        return bad if n in (0, 20, 21) else good

    expected = VALUES.copy()
    expected[[0, 20, 21], 1] = np.nan
    lines = wide(lambda n, p, q: f"{n},{p},{good},{q},{quality(n)}")
    for header in (f"t,PT1,PT1.{name},FT1,{name}_FT1", f"t,PT1,{name},FT1,{name}"):
        np.testing.assert_array_equal(samples(read(header, lines)), expected)
    np.testing.assert_array_equal(samples(read(header, lines, ignore_quality=True)), VALUES)
    lines = long(lambda tag, n, x: f"{tag},{n},{x},{quality(n) if tag == 'FT1' else good}")
    np.testing.assert_array_equal(samples(read(f"tag,time,value,{name}", lines)), expected)


@pytest.mark.parametrize(
    "form", ["{0},{0} (Quality)", "{0} (Value),Quality ({0})", "{0},{0} [-] Status", "{0},Güte"]
)
def test_a_quality_column_may_be_named_in_other_ways(read, form):
    lines = wide(lambda n, p, q: f"{n},{p},Good,{q},{'Bad' if n == 9 else 'Good'}")
    found = samples(read(f"t,{form.format('PT1')},{form.format('FT1')}", lines))
    assert np.argwhere(np.isnan(found)).tolist() == [[9, 1]]


def test_a_state_of_the_plant_is_no_quality(read):
    lines = wide(lambda n, p, q: f"{n},{p},{q},{n // 30},{n}")
    np.testing.assert_array_equal(samples(read("t,PT1,FT1,Status,PT1_q", lines)), VALUES)


@pytest.mark.parametrize(
    "cell",
    [
        "-999.25",
        "-9999",
        "-999",
        "9999",
        "-32768",
        "3.4028235E38",
        "Unit Down",
        "[-11059] No Good Data For Calculation",
        "Bad (0x80000000)",
        "Arc Off-line",
        "Bad_NoCommunication",
    ],
)
def test_a_sentinel_or_a_state_is_missing(read, cell):
    found = samples(read("t,PT1,FT1", wide(lambda n, p, q: f"{n},{p},{cell if n == 9 else q}")))
    assert np.argwhere(np.isnan(found)).tolist() == [[9, 1]]


def test_a_reading_that_passes_through_a_sentinel_is_kept(read):
    found = samples(read("t,PT1,FT1", wide(lambda n, p, q: f"{n},{-980 - n},{9980 + n}")))
    assert found[19].tolist() == [-999, 9999]


UNIX = MAY.replace(tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("header", "form", "offset"),
    [
        ("t_stamp", lambda n: int(UNIX + n) * 1000, 0),
        ("when", lambda n: int(UNIX + n), 0),
        ("_time", lambda n: int(UNIX + n) * 10**6, 0),
        ("time", lambda n: int(UNIX + n) * 10**9, 0),
        ("Time", lambda n: f"{45791 + 1 / 3 + n / 86400:.9f}", None),
        ("x", lambda n: f"{45791 + 1 / 3 + n / 86400:.9f}", None),
        ("time", lambda n: f"{at(n):%Y%m%d%H%M%S}", None),
        ("time", lambda n: f"{at(n + 7200).isoformat()}+02:00", 7200),
        ("Date,Time,msec", lambda n: f"{at(n):%d.%m.%Y,%X},0", None),
    ],
)
def test_times_keep_their_gaps_and_their_dates(read, header, form, offset):
    blocks = read(f"{header},PT1,FT1", [f"{form(n)},{p},{q}" for n, p, q in ROWS if not 10 <= n < 25])
    assert [(block.seq, len(block.times)) for block in blocks] == [(0, 10), (25, 15)]
    assert blocks[1].dates.epoch + blocks[1].times[0] == pytest.approx(UNIX + 25, abs=2e-3, rel=0)
    assert blocks[1].dates.utc_offset == offset


def across(change, shift, form="%Y-%m-%d %X"):
    """The stamps of 200 minutes, of which the last 100 come after the clock was changed."""
    return [f"{at(60 * (n - 100) + shift * (n >= 100), change):{form}}" for n in range(200)]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("stamps", "options"),
    [
        (across(datetime(2025, 10, 26, 3), -3600), {}),
        (across(datetime(2025, 11, 2, 2), -3600, "%m/%d/%Y %X"), {}),
        (across(datetime(2025, 10, 26, 3), -3600), {"timezone": "Europe/Berlin"}),
        (across(datetime(2025, 3, 30, 2), 3600), {"timezone": "Europe/Berlin"}),
    ],
)
def test_a_change_of_the_clock_leaves_no_trace(read, stamps, options, order):
    rows = [f"{stamp},{n},{-n}" for n, stamp in enumerate(stamps)]
    tags = [
        f"{tag},{stamp},{sign * n}"
        for tag, sign in (("PT1", 1), ("FT1", -1))
        for n, stamp in enumerate(stamps)
    ]
    for header, lines in (("time,PT1,FT1", rows), ("tag,time,value", tags)):
        blocks = read(header, lines[::order], 60, **options)
        assert samples(blocks).tolist() == [[n, -n] for n in range(200)]
        assert blocks[0].times[0] == 0


def test_a_skipped_hour_is_refused_only_where_clocks_change(read):
    def lines(*when):
        return [f"{stamp},1,2" for stamp in across(datetime(*when), 3600)]

    with pytest.raises(FaultwaveError, match=r"daylight saving.*--timezone"):
        read("time,PT1,FT1", lines(2025, 3, 9, 2), 60)
    assert len(samples(read("time,PT1,FT1", lines(2025, 3, 9, 2), 60, timezone="UTC"))) == 260
    assert len(samples(read("time,PT1,FT1", lines(2025, 3, 11, 2), 60))) == 260
    dates = read("time,PT1,FT1", lines(2025, 3, 9, 2), 60, timezone="America/New_York")[0].dates
    assert (dates.epoch, dates.utc_offset) == (datetime(2025, 3, 9, 5, 20, tzinfo=UTC).timestamp(), -18000)


@pytest.mark.parametrize(
    ("header", "lines", "options", "message"),
    [
        ("Tag,Time,Value", [line for line in HMI if "FT1" not in line], {}, "no column or tag 'FT1'.*'TT9'"),
        ("Tag,Time,Value", HMI + [line + "1" for line in HMI], {}, "two values at t = 0"),
        ("Tag,Time,Value", ["PT1,0,1", "FT1,0,oops", "PT1,1,1"], {}, "line 3.*'oops' is not a number"),
        ("Tag,Time,Value", long(lambda tag, n, x: f"{tag},{1000 * n},{x}"), {}, "--time-unit"),
        ("Tag,Time,Value", HMI, {"timezone": "Mars"}, "'Mars' is unknown"),
        ("t,PT1,FT1", ["0,1 kg,2"], {}, "cannot be converted"),
        ("t,PT1,FT1", [f"{stamp},1,2" for stamp in across(MAY, -3600)], {}, "goes back"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(read, header, lines, options, message):
    with pytest.raises(FaultwaveError, match=message):
        read(header, lines, **options)


def test_a_file_of_readings_gives_the_rows_of_the_same_readings_sent_live(read, tmp_path):
    random = np.random.default_rng(1)
    values = random.normal(size=(600, 2))
    values[np.arange(600) % 5 > 0, 0] = np.nan
    values[1:][random.random(599) < 0.6, 1] = np.nan
    blocks = read("t,PT1,FT1", [f"{n},{p},{q}".replace("nan", "") for n, (p, q) in enumerate(values)])
    aligner, live = Aligner(CHANNELS, 1, 60), []
    for n, row in enumerate(values):
        own = np.flatnonzero(np.isfinite(row))
        aligner.add(own, np.full(len(own), float(n)), row[own])
        live += iter(aligner.take, None)
    aligner.finish()
    live += iter(aligner.take, None)
    np.testing.assert_array_equal(samples(blocks), np.concatenate([rows.samples for rows in live]))
    assert blocks[-1].slowness == live[-1].slowness
    assert blocks[-1].slowness[0] == pytest.approx(5, rel=0.1)
    raw = np.concatenate([chunk for _, chunk in read_raw(tmp_path / "plant.csv", CHANNELS)])
    np.testing.assert_array_equal(raw, values[np.isfinite(values).any(axis=1)])
