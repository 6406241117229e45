import io

import numpy as np
import pytest

from faultwave import FaultwaveError
from faultwave.kernels import Channel
from faultwave.recordings import read_recording, write_csv

CLEAN = "t,u,y\n5,1,2\n5.1,,4\n5.2,5,6\n"


@pytest.fixture
def read(tmp_path):
    def read(content, names=("u", "y"), step=0.1):
        path = tmp_path / "recording.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        channels = [Channel(name=name) if isinstance(name, str) else name for name in names]
        return list(read_recording(path, channels, step))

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
        (CLEAN + "5.3,1", "line 5 has 2 cells"),
        (CLEAN + "5.3,1,2,5\n", "line 5 has 4 cells"),
        (CLEAN + ",1,2\n", "line 5: t has no value"),
        ('u,y,note\n1,2,"open\n3,4,b\n', "line 2.*quote"),
        (timed([0, 0.1, 1e308]), "line 4: t is too far"),
        (timed([0, 0.1, 0.1, 0.2, 0.3]), "line 4.*remove repeats"),
        (timed([0, 0.1, 0.2, 0.35, 0.45, 0.55]), "line 5.*not a whole number of steps"),
        (timed([0, 0.2, 0.4]), "line 3.*0.2 s apart.*step is 0.1 s"),
        (timed(np.arange(50) * 0.01), "line 3.*0.01 s apart"),
        (timed(np.arange(50) * 0.101), "0.101 s apart"),
        (timed([*np.arange(50) * 0.1, *range(6, 30)]), "line 52.* 1 s apart"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_bad_recording_is_refused_with_the_place_and_the_cause(read, content, message):
    with pytest.raises(FaultwaveError, match=rf"recording\.csv: .*{message}"):
        read(content)
