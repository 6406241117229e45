import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pytest

from faultwave import FaultwaveError
from tests.faultwave.recordings.formats.cases import read

MIDNIGHT = datetime(2025, 5, 14)


def save(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def table(count, first=0):
    rows = [[MIDNIGHT + timedelta(seconds=k), 100.0 * (first + k), 1.234] for k in range(count)]
    return [["Trend of p and q"], [], ["Time", "p (kPa)", "q"], *rows]


def test_the_sheet_with_the_samples_is_found_whatever_the_files_name(tmp_path):
    path = save(tmp_path / "export", Tags=[["p", "inlet"], ["q", "outlet"]], Data=table(30))
    times, samples, notes, _ = read(path, decimal="comma")
    assert times.tolist() == list(range(30))
    np.testing.assert_allclose(samples, [[k, 1.234] for k in range(30)])
    assert "only the sheet 'Data' is read" in notes


def test_a_sheet_can_be_named(tmp_path):
    path = save(tmp_path / "a.xlsx", Monday=table(30), Tuesday=table(5, 70))
    assert read(path, sheet="Tuesday")[1][0, 0] == pytest.approx(70)
    with pytest.raises(FaultwaveError, match=r"'Friday' is not in the workbook.*'Tuesday'"):
        read(path, sheet="Friday")


def test_formulas_give_their_saved_values_and_errors_are_missing(tmp_path):
    rows = [["Date", "Time", "p", "q"], *([MIDNIGHT, time(8, 0, k), k, 5] for k in range(40))]
    rows[2][2], rows[3][3] = "=6*7", "#DIV/0!"
    with (
        zipfile.ZipFile(save(tmp_path / "a.xlsx", Data=rows)) as old,
        zipfile.ZipFile(tmp_path / "b", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(
                name,
                old.read(name)
                .replace(b"6*7</f>", b"6*7</f><v>42</v>")
                .replace(b"<v />", b"")
                .replace(b"<v></v>", b""),
            )
    times, samples, _, _ = read(tmp_path / "b")
    assert times.tolist() == list(range(40))
    np.testing.assert_array_equal(samples[:4], [[0, 5], [42, 5], [2, np.nan], [3, 5]])


def test_an_opendocument_workbook_is_read(tmp_path):
    def row(kind, *values):
        cell = '<table:table-cell office:value-type="{0}" office:value="{1}"/>'
        text = '<table:table-cell office:value-type="{0}"><text:p>{1}</text:p></table:table-cell>'
        cells = "".join((cell if kind == "float" else text).format(kind, value) for value in values)
        return f"<table:table-row>{cells}</table:table-row>"

    rows = row("string", "t", "p", "q") + row("float", 0, 1.5, 2) + row("float", 1, 3, 4)
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr(
            "content.xml", f'<office:body><table:table table:name="A">{rows}</table:table></office:body>'
        )
    assert read(tmp_path / "a.ods")[1].tolist() == [[1.5, 2], [3, 4]]


def test_a_bad_cell_is_named_by_its_row_and_a_damaged_file_is_refused(tmp_path):
    rows = [[], [], ["t", "p", "q"], *([k, 1, "oops" if k == 5 else 2] for k in range(60))]
    path = save(tmp_path / "a.xlsx", Data=rows)
    with pytest.raises(FaultwaveError, match="line 9, column 'q'"):
        read(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(FaultwaveError, match="as a workbook, and may be damaged"):
        read(path)


def test_a_changed_digit_is_caught_by_the_checksum(tmp_path):
    path = save(tmp_path / "a.xlsx", Data=table(30))
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name))
    path.write_bytes((tmp_path / "b").read_bytes().replace(b"1.234", b"7.234", 1))
    with pytest.raises(FaultwaveError, match="fails its checksum"):
        read(path)
