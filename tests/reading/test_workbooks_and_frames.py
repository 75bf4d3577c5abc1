import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayes_sslt as sslt
from bayes_sslt.reading import limits

TABLE = [["Failure Time (h)", "State", "Failure Mode", "Quantity"], [1.324, "F", 1, 1], [950, "S", None, 4]]
ROWS = [(1.324, "1", 1), (950, None, 4)]


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        for row in table:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def test_the_sheet_of_data_is_found_under_its_titles(read, rows):
    shifted = [["Lot 7"], [], *([None, *row] for row in TABLE)]
    data = read(workbook(Cover=[["Life test"], ["Duration", 1000]], Data=shifted))
    assert rows(data) == ROWS
    assert data.notes[0] == 'Read sheet "Data", with the header on row 3.'


def test_two_sheets_of_data_need_the_sheet_option(read, rows):
    content = workbook(First=[["time"], [7]], Second=TABLE)
    with pytest.raises(sslt.DataError, match=r'"First", "Second".*sheet option'):
        read(content)
    assert rows(read(content, sheet="second")) == rows(read(content, sheet=2)) == ROWS
    with pytest.raises(sslt.DataError, match='no sheet "Third"'):
        read(content, sheet="Third")


def test_numbers_stored_as_text_stand_beside_real_ones(read, rows):
    assert rows(read(workbook(Data=[["time"], [0.25], ["1,5"]]))) == [(0.25, "1", 1), (1.5, "1", 1)]


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (datetime.datetime(2024, 3, 1), "a date"),
        (datetime.timedelta(hours=30), "a date"),
        (True, "not a finite"),
    ],
)
def test_a_cell_that_is_no_number_is_refused(read, cell, message):
    with pytest.raises(sslt.DataError, match=f'row 3, column "time".*{message}'):
        read(workbook(Data=[["time"], [1], [cell]]))


def test_a_workbook_that_unpacks_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", limits.MEGABYTE)
    content = io.BytesIO(workbook(Data=TABLE))
    with zipfile.ZipFile(content, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(3 * limits.MEGABYTE))
    with pytest.raises(sslt.DataError, match="unpacks to 3 MB, past the limit of 1 MB"):
        read(content.getvalue())


def test_a_cut_workbook_is_refused(read):
    with pytest.raises(sslt.DataError, match="workbook is damaged"):
        read(workbook(Data=TABLE)[:900])


@pytest.mark.parametrize(
    "convert",
    [lambda t: t, pd.DataFrame.convert_dtypes, lambda t: t.astype("category"), lambda t: t.astype("string")],
)
def test_a_frame_may_have_any_column_types_and_is_left_alone(rows, convert):
    frame = convert(pd.DataFrame([[1.25, "F", 1, 1], [None] * 4, TABLE[2]], columns=TABLE[0]))
    before = frame.copy()
    assert rows(sslt.read_data(frame)) == [(1.25, "1", 1), (950, None, 4)]
    pd.testing.assert_frame_equal(frame, before)


def test_a_frame_names_a_bad_row_by_its_label():
    frame = pd.DataFrame({"time": [1, np.nan]}, index=["A1", "A2"])
    with pytest.raises(sslt.DataError, match='row A2, column "time": an empty cell'):
        sslt.read_data(frame)


def test_durations_in_a_frame_are_not_read_as_nanoseconds():
    with pytest.raises(sslt.DataError, match="clock reading"):
        sslt.read_data(pd.DataFrame({"time": pd.to_timedelta([1, 2], "h")}))


def test_rounding_never_carries_a_failure_past_a_planned_time():
    plan = sslt.Plan([0.1], censoring=sslt.TypeI(0.3))
    for times in (np.float32([0.1, 0.3]), [0.4 - 0.3 - 2e-17, 0.1 + 0.2]):
        assert list(sslt.read_data(pd.DataFrame({"time": times}), plan).summary()["cause 1"]) == [1, 1]
