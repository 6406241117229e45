import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow.parquet import write_table

from faultwave import FaultwaveError
from faultwave.recordings import read_recording
from tests.faultwave.recordings.formats.cases import CHANNELS, read

VALUES = np.random.default_rng(0).normal(size=(50, 2))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2025-03-30 01:59:40", periods=50, freq="s", tz="Europe/Berlin"),
        pd.date_range("2025-05-14", periods=50, freq="s", name="when"),
        pd.to_timedelta(np.arange(50), "s"),
    ],
)
def test_a_frames_index_gives_the_times_and_its_attrs_the_units(index, tmp_path):
    frame = pd.DataFrame(VALUES * [100, 1], index, ["p", "q"]).drop(index[30:40])
    frame.attrs["units"] = {"p": "kPa"}
    frame.to_parquet(tmp_path / "a.bin", row_group_size=7)
    times, samples, _, _ = read(tmp_path / "a.bin")
    assert times.tolist() == [*range(30), *range(40, 50)]
    np.testing.assert_allclose(samples, VALUES[times.astype(int)], rtol=1e-14)


def test_fields_have_units_and_nulls_and_other_columns_do_no_harm(tmp_path):
    table = pa.table({"t": [0, 1, 2], "p": [100.0, None, 300], "q": [1, 2, 3], "x": [[1], [], [2]]})
    schema = table.schema.set(1, table.schema.field(1).with_metadata({"unit": "kPa"}))
    write_table(table.cast(schema), tmp_path / "a.parquet")
    np.testing.assert_allclose(read(tmp_path / "a.parquet")[1][[0, 2]], [[1, 1], [3, 3]])


def test_only_a_part_of_a_large_row_group_is_in_memory(tmp_path):
    noise = np.random.default_rng(0).normal(size=1_000_000)
    write_table(pa.table({"t": np.arange(len(noise)), "p": noise, "q": noise}), tmp_path / "a.parquet")
    before, blocks = pa.total_allocated_bytes(), read_recording(tmp_path / "a.parquet", CHANNELS, 1.0)
    assert next(blocks).samples[0].tolist() == [noise[0]] * 2
    assert 0 < pa.total_allocated_bytes() - before < 2 * noise.nbytes


def test_a_file_that_is_cut_off_is_refused(tmp_path):
    pd.DataFrame(VALUES, columns=["p", "q"]).to_parquet(path := tmp_path / "a.parquet")
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(FaultwaveError, match="as a Parquet file, and may be damaged"):
        read(path)


def test_a_long_table_is_read_like_a_wide_one(tmp_path):
    wide = pd.DataFrame(VALUES, columns=["p", "q"]).assign(
        time=pd.date_range("2025-05-14", periods=50, freq="s")
    )
    wide.melt("time", var_name="tag").astype({"tag": "category"}).to_parquet(tmp_path / "a.parquet")
    np.testing.assert_allclose(read(tmp_path / "a.parquet")[1], VALUES, rtol=1e-12)


@pytest.mark.parametrize(("zone", "offset"), [("Asia/Kolkata", 19800), ("Nowhere/Known", 0), (None, None)])
def test_timestamps_keep_their_zone(zone, offset, tmp_path):
    stamps = pa.array([1747209600, 1747209601], pa.timestamp("s", zone))
    write_table(pa.table({"at": stamps, "p": [1, 2], "q": [3, 4]}), tmp_path / "a.parquet")
    dates = read(tmp_path / "a.parquet")[3]
    assert (dates.epoch, dates.utc_offset) == (1747209600, offset)
