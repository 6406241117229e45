import pytest

from faultwave import FaultwaveError
from faultwave_cli.bridge.buffer import Buffer


def test_a_backlog_comes_in_the_order_of_time_and_outlasts_a_restart(tmp_path):
    buffer = Buffer(tmp_path / "b", 100)
    for channel, time in [("a", 1), ("a", 4), ("b", 2), ("b", 3)]:
        buffer.add("s", channel, time, 7.0)
    buffer.add("other", "a", 0, 7.0)
    buffer.remove(buffer.earliest("s", 1))
    buffer.close()
    buffer = Buffer(tmp_path / "b", 100)
    assert [(each.channel, each.time) for each in buffer.earliest("s", 9)] == [("b", 2), ("b", 3), ("a", 4)]
    assert buffer.count == 4


def test_a_full_buffer_drops_the_oldest_and_says_so_once(tmp_path, caplog):
    buffer = Buffer(tmp_path / "b", 3)
    for time in range(10):
        buffer.add("s", "a", time, 7.0)
    assert [each.time for each in buffer.earliest("s", 9)] == [7, 8, 9]
    assert buffer.dropped == 7
    assert caplog.text.count("the oldest are dropped") == 1


def test_a_full_disk_is_logged_and_sending_makes_room(tmp_path, caplog):
    buffer = Buffer(tmp_path / "b", 10_000)
    buffer._db.execute("PRAGMA max_page_count = 10")
    for time in range(1000):
        buffer.add("s", "a", time, 7.5)
    assert 0 < buffer.dropped == 1000 - buffer.count
    assert caplog.text.count("disk is full") == 1
    buffer.remove(buffer.earliest("s", 1000))
    buffer.add("s", "a", 1000, 7.5)
    assert [each.time for each in buffer.earliest("s", 9)] == [1000]


def test_a_buffer_that_is_in_use_or_is_another_file_is_refused(tmp_path):
    Buffer(tmp_path / "b", 3).close()
    first = Buffer(tmp_path / "b", 3)
    with pytest.raises(FaultwaveError, match="another bridge"):
        Buffer(tmp_path / "b", 3)
    first.close()
    (tmp_path / "notes").write_text("my notes " * 100)
    with pytest.raises(FaultwaveError, match="not a database"):
        Buffer(tmp_path / "notes", 3)
    assert (tmp_path / "notes").read_text() == "my notes " * 100
