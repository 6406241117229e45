"""Rarer spellings of times, units and layouts. Each reads like the plain one, or is refused."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from faultwave import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings import read_recording

CHANNELS = [Channel(name="p", column="10-PIT-2001", unit="bar"), Channel(name="q", column="FT1", unit="m3/h")]
P, Q = (channel.column for channel in CHANNELS)
COUNT = 150
VALUES = np.column_stack([40 + np.arange(COUNT) % 9 / 8, 500 + np.arange(COUNT) % 7.0])
ROWS = [(n, p, q) for n, (p, q) in enumerate(VALUES.tolist())]
# Half a minute before a midnight at which the day and the month could be either way round.
START = datetime(2025, 5, 1, 23, 59, 30)


@pytest.fixture
def read(tmp_path):
    def read(header, lines):
        path = tmp_path / "plant.csv"
        path.write_text("\n".join([header, *lines]) + "\n", encoding="utf-8")
        found = np.full((COUNT, 2), np.nan)
        for block in read_recording(path, CHANNELS, 1):
            found[block.seq : block.seq + len(block.times)] = block.samples
        return found

    return read


def at(n, form="%Y-%m-%d %X"):
    return (START + timedelta(seconds=n)).strftime(form)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *(("Time", form) for form in ("%d/%m/%Y %X", "%m/%d/%Y %X", "%y-%m-%d %X", "%X %d.%m.%Y")),
        *(("Time", form) for form in ("%a %b %d %X %Y", "%d%b%Y:%X", "%d. Mai %Y %X", "%d. %m. %Y %X")),
        *(("Time", form) for form in ("%Y-%m-%d-%H.%M.%S.000", "%Y-%m-%d_%H-%M-%S", "%Y年%m月%d日 %X")),
        *(("Time", form) for form in ("%Y-%m-%d %X +0000 UTC", "%Y-%m-%dT%X+02:00[Europe/Berlin]")),
        *(("Time", form) for form in ("%H%M%S", "%y%m%d%H%M%S", "%Y%m%d%H%M%S250", "'%Y-%m-%d %X")),
        ("Time", "%d days %X"),
        ("DATE,TIME", "%Y%m%d,%H%M%S"),
        ("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S"),
        ("DD,MM,YY,hh,mm,ss", "%d,%m,%y,%H,%M,%S"),
        ("Date,Hour,Min,Sec", "%Y-%m-%d,%H,%M,%S"),
        ("Time", lambda n: f"{n} sec"),
        ("Time", lambda n: f"{45791 + n / 86400:.5f}"),
        ("Time", lambda n: 5 + n),
        ("Laufzeit", lambda n: n),
        ("x", lambda n: n),
        ("Minutes", lambda n: n / 60),
        ("TimeMs", lambda n: 1000 * n),
        ("Date,Time,Microseconds", lambda n: f"{at(n + n % 2, '%Y-%m-%d,%X')},{0 if n % 2 else 999999}"),
        ("secs,nsecs", lambda n: f"{1747209600 + n + n % 2},{0 if n % 2 else 999999999}"),
        ("Local Time,UTC Time", lambda n: f"{at(n + 3600 * (n > 9))},{at(n)}"),
        ("id,created", lambda n: f"7,{1747209600 + n}"),
    ],
)
def test_times_keep_their_gap(read, header, form):
    stamp = form if callable(form) else lambda n: at(n, form)
    lines = [f"{stamp(n)},{p},{q}" for n, p, q in ROWS if not 55 <= n < 95]
    expected = VALUES.copy()
    expected[55:95] = np.nan
    np.testing.assert_array_equal(read(f"{header},{P},{Q}", lines), expected)


def test_a_row_counter_is_no_time(tmp_path):
    path = tmp_path / "plant.csv"
    path.write_text(f"RECORD,{P},{Q}\n" + "".join(f"{n % 256},40,500\n" for n in range(300)))
    blocks = list(read_recording(path, CHANNELS, 1))
    assert np.concatenate([block.times for block in blocks]).tolist() == list(range(300))


IN_KPA = "{n},{kpa},{q}"
LAYOUTS = {
    "units above": (f",kPa,m3/h\nt,{P},{Q}", IN_KPA),
    "labview": (f"Y_Unit_Label,kPa,m3/h\nDelta_X,1,1\n***End_of_Header***\nX_Value,{P},{Q}", IN_KPA),
    "a list of tags": (f"Pen 1,{P},kPa\nPen 2,{Q},m3/h\n\nt,{P},{Q}", IN_KPA),
    "units in a comment": (f"t,{P},{Q}\n# Units:,kPa,m3/h", IN_KPA),
    "types, units and limits": (f"t,{P},{Q}\nType,AI,AI\nUnit,kPa,m3/h\nMin,0,0\nMax,9000,900", IN_KPA),
    "unit after the name": (f"t,{P}_kPa,{Q} m3/h", IN_KPA),
    "columns of units": (f"t,{P},{P} Unit,{Q},Unit", "{n},{kpa},kPa,{q},m3/h"),
    "averages": (f"t,{P}_Avg,{Q}_Avg", "{n},{p},{q}"),
    "any marker": (f"! n {P} {Q} T2", "{n} {p} {q} 9"),
    "time in two words": (f"Elapsed time {P} {Q} T2", "{n} {p} {q} 9"),
    "toa5 without units": (f"TIMESTAMP,RECORD,{P},{Q}\nTS,RN,,\n,,Smp,Smp", "{at},{n},{p},{q}"),
    "padded with tabs": (f"Time\t\t{P}\t{Q}\tT2", "{at}\t{p}\t{q}\t9"),
    "long below its tags": (f"Tags:,{P},{Q}\nTag,Time,Value", f"{P},{{n}},{{p}}\n{Q},{{n}},{{q}}"),
    "commas over spaces": (f"# t, {P}, {Q}", "{n} {p} {q}"),
    "spaces over commas": (f"# t {P} {Q}", "{n},{p},{q}"),
    "a ruler": (f"t | {P} | {Q}\n----+-----+-----", "{n} | {p} | {q}"),
    "long in other words": ("entity_id,last_changed,state", f"{P},{{at}},{{p}}\n{Q},{{at}},{{q}}"),
    "long with averages too": ("Tag,Time,Result", f"{P},{{at}},{{p}}\n{Q},{{at}},{{q}}\n{Q}_Avg,{{at}},1"),
    "long from a server": ("ServerTime,SourceTime,Tag,Value", f"0,{{n}},{P},{{p}}\n0,{{n}},{Q},{{q}}"),
}


@pytest.mark.parametrize("kind", LAYOUTS)
def test_a_layout_gives_the_same_samples(read, kind):
    header, form = LAYOUTS[kind]
    lines = [form.format(n=n, at=at(n), p=p, kpa=100 * p, q=q) for n, p, q in ROWS]
    np.testing.assert_allclose(read(header, lines), VALUES, rtol=1e-12)


@pytest.mark.parametrize("stamp", [at, str])
@pytest.mark.parametrize("header", [f",{P},,{Q}", f"{P},,{Q},", f",{P},,{Q}\nTime,Value,Time,Value"])
def test_columns_of_times_need_no_names(read, header, stamp):
    lines = [f"{stamp(n)},{p},{stamp(n + 5)},{VALUES[n + 5, 1]}" for n, p, _ in ROWS[:-5]]
    expected = VALUES.copy()
    expected[:5, 1] = np.nan
    np.testing.assert_array_equal(read(header, lines)[:-5], expected[:-5])


@pytest.mark.parametrize(
    ("header", "form", "good", "bad"),
    [
        (f"t,Quality,{P},Quality,{Q}", "{n},{good},{p},{mark},{q}", "Good", "Bad"),
        (f"t,{P},{P}_Health,{Q},{Q}_Health", "{n},{p},{good},{q},{mark}", 192, 0),
        (f"t,{P},{P} Validity,{Q},{Q} Validity", "{n},{p},{good},{q},{mark}", 192, 0),
        (f"t,{P},{Q},Quality1,Quality2", "{n},{p},{q},{good},{mark}", 192, 0),
        (f"# Missing value: -1\nt,{P},{Q}", "{n},{p},{mark}", None, -1),
        ("tag,t,value,dataintegrity", f"{P},{{n}},{{p}},{{good}}\n{Q},{{n}},{{q}},{{mark}}", 192, 0),
        *(
            (f"t,{P},{Q}", "{n},{p},{mark}", None, word)
            for word in ("-99.9", "1e35", "99999.999", "+OVER", "#WERT!", "Doubtful")
        ),
    ],
)
def test_only_the_marked_value_is_missing(read, header, form, good, bad):
    lines = [form.format(n=n, p=p, q=q, good=good, mark=bad if n == 9 else good or q) for n, p, q in ROWS]
    assert np.argwhere(np.isnan(read(header, lines))).tolist() == [[9, 1]]


@pytest.mark.parametrize(
    ("header", "form", "message"),
    [
        (f"t {P} {Q} T2", lambda n, p, q: f"{n} {'' if n == 9 else p} {q} 9", "line 11 has 3 cells"),
        (f"Row no {P} {Q} T2", lambda n, p, q: f"{n} {p} {q} 9", "line 2 has 4 cells"),
        (f"t,{P},{Q} [Mbbl/d]", lambda n, p, q: f"{n},{p},{q}", "M is a thousand"),
        ("Tag,Time,Value", lambda n, p, q: f"{'' if n else P},{n},{p}", "line 23 .* have no tag"),
        ("Tag,Time,Low,High", lambda n, p, q: f"{P},{at(n)},{p},{q}", "no column is named as their values"),
    ],
)
def test_what_would_be_misread_is_refused(read, header, form, message):
    with pytest.raises(FaultwaveError, match=message):
        read(header, [form(*row) for row in ROWS])
