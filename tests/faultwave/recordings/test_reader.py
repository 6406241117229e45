import io

import numpy as np
import pytest

from faultwave import FaultwaveError
from faultwave.kernels.signals import Channel
from faultwave.recordings import ReadOptions, read_raw, read_recording, write_csv

CLEAN = "t,u,y\n5,1,2\n5.1,,4\n5.2,5,6\n"


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    def read(content, names=("u", "y"), step=0.1, **options):
        path = tmp_path / "recording.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        channels = [Channel(name=name) if isinstance(name, str) else name for name in names]
        return list(read_recording(path, channels, step, options=ReadOptions(**options), note=notes.append))

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace(",,", ",NA,"),
        CLEAN.replace("t", "Time (s)"),
        CLEAN.upper().strip(),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",,", ",-,").replace(",", "   "),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "# " + CLEAN,
        'Pump "A, run 3\nu, y\nRate,10\n\n# checked\n' + CLEAN,
        CLEAN.replace("y\n", "y\ns,V,A\n"),
        CLEAN.replace("y\n", "y\n-,-,-\n"),
        CLEAN.replace("t,u,y", 't [s],"U\n[V]", y (A) '),
        CLEAN.replace("5.2", "# paused\nt,u,y\n5.2"),
        CLEAN.replace(",,", ",I/O Timeout,"),
        CLEAN + "5.3,1",
        CLEAN + '5.3,1,"2',
        CLEAN + "0,3,4\n",
        CLEAN + "\nMean,3,4\nExported by the historian\n",
        ",t,,u,y\n,5,,1,2\n,5.1,,Bad,4\n,5.2,,5,6\n",
        "Time [ms],u,y\n5000,1,2\n5100,,4\n5200,5,6\n",
        "\n" + CLEAN.replace("\n", "\n \n") + ",,\n",
        'y,T,°C,time,u\n2,9,"a,\nb",5,1\n4,9,,5.1,nan\n6,9,é,5.2,5\n'.encode("cp1252"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, content):
    [block] = read(content)
    assert (block.seq, block.times.tolist()) == (0, [5, 5.1, 5.2])
    np.testing.assert_array_equal(block.samples, [[1, 2], [np.nan, 4], [5, 6]])


@pytest.mark.parametrize("names", [["only"], ["=1+1", "'-x", "'plain", "@a", 'b,"c";;;', "+", "Δ"]])
def test_what_is_written_reads_back_exactly(read, names):
    values = (
        np.random.default_rng(0).normal(size=(50, len(names))) * 10.0 ** np.arange(-250, 250, 10)[:, None]
    )
    values[3], values[4] = np.nan, np.inf
    stream = io.StringIO()
    write_csv(stream, names, [values[:7], values[7:7], values[7:]])
    [block] = read(stream.getvalue(), names)
    np.testing.assert_array_equal(block.samples, values)
    assert block.times[:4].tolist() == [0, 0.1, 0.2, 0.3]


def test_a_header_is_never_a_formula():
    stream = io.StringIO()
    write_csv(stream, ["t", "=A1", "-x", "a-b"], [np.array([[-1, np.nan, 0.1, 2]])])
    assert stream.getvalue() == "t,'=A1,'-x,a-b\n-1.0,,0.1,2.0\n"


def test_a_channel_is_found_by_its_column_and_is_never_taken_for_the_time(read):
    [block] = read("T,PT-1,p\n20,1,2\n", ["T", Channel(name="p", column="PT-1")])
    assert (block.samples.tolist(), block.timed) == ([[20, 1]], False)
    with pytest.raises(FaultwaveError, match="no column 'T'"):
        read("t,p\n0,1\n", ["T"])


def test_holes_in_rounded_times_are_gaps_also_across_blocks(read):
    seqs = np.delete(np.arange(70_000), [5, 32_769, 32_770, *range(40_000, 41_000)])
    blocks = read("t,u\n" + "".join(f"{seq / 300:.3f},{seq}\n" for seq in seqs), ["u"], 1 / 300)
    found = np.concatenate([block.seq + np.arange(len(block.times)) for block in blocks])
    assert np.array_equal(found, seqs)
    assert np.array_equal(np.concatenate([block.samples[:, 0] for block in blocks]), seqs)


def timed(times):
    return "t,u,y\n" + "".join(f"{time},0,0\n" for time in times)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("t,u,y\n", "no samples"),
        (b"PK\x03\x04", "not a CSV"),
        ("t,u,z\n0,1,2\n", "no column 'y'. The header has 't', 'u', 'z'"),
        ("u,y,u\n0,1,2\n", "columns 1 and 3"),
        ("\n" + CLEAN + "\n5.3,1,oops\n", "line 7, column 'y': 'oops' is not a number"),
        (CLEAN + "5.3,1\n5.4,1,2\n", "line 5 has 2 cells"),
        (CLEAN + "5.3,1,2,5\n", "line 5 has 4 cells"),
        (CLEAN + ",1,2\n5.4,1,2\n", "line 5: t has no value"),
        ('u,y,note\n1,2,"open\n3,4,b\n', "line 2.*quote"),
        (bytes(range(256)), "binary data"),
        ("My export\nt;a;b\n0;1;2\n", "no column 'u'. The header has 't', 'a', 'b'"),
        ("t;u;y\n0;1,234;2\n", "line 2, column 'u': '1,234' is ambiguous.*--decimal"),
        (timed([0, 0.1, 1e308]), "line 4: t = .* cannot be read as a time"),
        (timed([0, 0.1, 1e30]), "too far from the first"),
        (timed([0, 0.2, 0.1, 0.3]), "line 4: the time goes back by 0.1 s"),
        (timed([0, 0, 0, 1, 1, 1]), "line 3 has the same time.*--ignore-times"),
        (timed([0, 100, 200]), "100 s apart.*--time-unit"),
        (timed(587 + np.arange(5) / 864000), "apart.*--time-unit"),
        (
            timed(["01/02/2024 23:59:59", "02/02/2024 00:00:00"]),
            "line 3.*'02/02/2024'.*--date-order dmy or mdy",
        ),
        (timed(["2024-02-28 10:00:00", "2024-02-30 10:00:00"]), "line 3: '2024-02-30' is no date"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_recording_is_refused_with_the_place_and_the_cause(read, content, message):
    with pytest.raises(FaultwaveError, match=rf"recording\.csv: .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "2,000.5"], {}, [1234, 2000.5]),
        (["1.234", "2.000,5"], {}, [1234, 2000.5]),
        (["1\u202f234,5", "\u22122,5e\u22121"], {}, [1234.5, -0.25]),
        (["1'234.5", "1.234"], {}, [1234.5, 1.234]),
        (["1,234", "2,000"], {"decimal": "comma"}, [1.234, 2]),
        (["1,234", "2,000"], {"decimal": "point"}, [1234, 2000]),
    ],
)
def test_numbers_are_read_as_the_file_or_the_user_says(read, cells, options, expected):
    [block] = read("t;u\n0;{}\n1;{}\n".format(*cells), ["u"], 1, **options)
    assert block.samples[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("header", "stamps", "options", "first"),
    [
        ("time", ["59:59.5", "00:00.5"], {}, 3599.5),
        ("time", ["14:59", "15:00"], {}, 899),
        ("Clock", ["23:59:59", "0:00:00"], {}, 86399),
        ("time", ["11:59:59 AM", "12:00:00 PM"], {}, 43199),
        ("Timestamp", ["1729611664", "1729611665"], {}, 1729611664),
        ("Timestamp", ["1729611664000", "1729611665000"], {}, 1729611664),
        ("x", ["2000", "3000"], {"time_column": "X", "time_unit": "ms"}, 2),
        ("time", ["7", "7"], {"ignore_times": True}, 0),
        ("time", ["2024-10-27T02:59:59.25+02:00", "2024-10-27T02:00:00.25+01:00"], {}, 0),
        ("time", ["2024-12-31T23:59:59Z", "2025-01-01"], {}, 0),
        ("time", ["01/02/2024 10:00:00", "01/02/2024 10:00:01"], {}, 0),
        ("time", ["1/12/2024 11:59:59 PM", "1/13/2024 12:00:00 AM"], {}, 0),
        ("time", ["01/02/2024 23:59:59", "02/02/2024 00:00:00"], {"date_order": "dmy"}, 0),
        ("time", ["01.02.2024 23:59:59", "01.03.2024 00:00:00"], {"date_order": "mdy"}, 0),
        ("time", ["31-Oct-24 23:59:59", "01-Nov-24 00:00:00"], {}, 0),
        ("Datum;Uhrzeit", ["01.02.2024;23:59:59,5", "02.02.2024;00:00:00,5"], {}, 0),
    ],
)
def test_times_one_second_apart(read, header, stamps, options, first):
    [block] = read("{};u\n{};1\n{};2\n".format(header, *stamps), ["u"], 1, **options)
    assert (block.times.tolist(), block.samples.tolist()) == ([first, first + 1], [[1], [2]])


@pytest.mark.parametrize(
    ("stated", "unit", "expected"),
    [
        ("bar", "MPa", 3.6),
        ("m³/h", "m3/s", 0.01),
        ("°F", "degC", 20 / 9),
        ("°C", "K", 309.15),
        ("l/s", "m3/h", 129.6),
    ],
)
def test_a_stated_unit_is_converted_with_a_note(read, notes, stated, unit, expected):
    for content in (f"t,u [{stated}]\n0,36\n", f"t,u\ns,{stated}\n0,36\n"):
        [block] = read(content.encode("cp1252"), [Channel(name="u", unit=unit)])
        assert block.samples[0, 0] == pytest.approx(expected, rel=1e-12)
        assert "converted" in notes.pop()


@pytest.mark.parametrize(("stated", "unit"), [("bar", "m"), ("barg", "bara")])
def test_a_unit_that_does_not_fit_is_refused_unless_ignored(read, stated, unit):
    content, channels = f"t,u [{stated}]\n0,36\n", [Channel(name="u", unit=unit)]
    with pytest.raises(FaultwaveError, match=f"'{stated}'.*'{unit}'.*--ignore-units"):
        read(content, channels)
    assert read(content, channels, ignore_units=True)[0].samples.tolist() == [[36]]


def test_an_unknown_unit_is_warned_of(read, notes):
    [block] = read("t,u [raw]\n0,36\n", [Channel(name="u", unit="m")])
    assert (block.samples.tolist(), notes[0].startswith("Warning")) == ([[36]], True)


def test_a_legacy_code_page_can_be_named(read):
    content = "t,Напор\n0,1\n".encode("cp1251")
    with pytest.raises(FaultwaveError, match="--encoding"):
        read(content, ["Напор"])
    assert read(content, ["Напор"], encoding="cp1251")[0].samples.tolist() == [[1]]


def test_rows_that_are_left_out_are_noted(read, notes):
    [block] = read(timed([0, 0.1, 0.1, 0.2, "Total"]))
    assert block.times.tolist() == [0, 0.1, 0.2]
    assert [note[:6] for note in notes] == ["Line 6", "Line 4"]


def test_measured_recordings_are_read_as_they_are(shared):
    flow = [Channel(name="Q_in", column="flow1")]
    blocks = list(read_recording(shared / "recordings/whut-1.csv", flow, 0.1))
    assert (sum(len(block.times) for block in blocks), blocks[0].times[0]) == (6548, 851.6)
    path = shared / "recordings/whut-3.csv"
    column = np.loadtxt(path, delimiter=",", skiprows=1, usecols=[8], ndmin=2)
    assert np.array_equal(
        np.concatenate([block.samples for block in read_recording(path, flow, 0.1)]), column
    )
    assert np.array_equal(np.concatenate([values for _, values in read_raw(path, flow)]), column)


@pytest.mark.parametrize("oddity", ["", "\n", "t,u,y\n", "# a,1,2\n"])
def test_long_files_read_the_same_with_and_without_quotes(read, monkeypatch, oddity):
    monkeypatch.setattr("faultwave.recordings.reader._CELLS_AT_ONCE", 300)
    rows = [f"{seq},{seq},{-seq}\n" for seq in range(1000)]
    rows[450] += oddity
    for first in (rows[0], '"0",0,0\n'):
        blocks = read("t,u,y\n" + first + "".join(rows[1:]) + "Sum,1,2\n", step=1)
        assert np.concatenate([block.samples for block in blocks]).tolist() == [[n, -n] for n in range(1000)]
    rows[720] = rows[700]
    with pytest.raises(FaultwaveError, match=f"line {722 + bool(oddity)}: the time goes back"):
        read("t,u,y\n" + "".join(rows), step=1)
