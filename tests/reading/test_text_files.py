"""A file gives the same data however it was saved, or a refusal that names the remedy."""

import contextlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayes_sslt as sslt
from bayes_sslt.reading import limits

CLEAN = "time,cause\n0.5,fan\n12.25,seal\n1300,fan\n"
ROWS = [(0.5, "fan", 1), (12.25, "seal", 1), (1300, "fan", 1)]
SPELLINGS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "end of file mark": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    "),
    "padded": CLEAN.replace(",", " , "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'time,cause\n"0,5",fan\n"12,25",seal\n1300,fan\n',
    "grouped with points": "time;cause\n0,5;fan\n12,25;seal\n1.300,00;fan\n",
    "grouped with commas": CLEAN.replace("1300", '"1,300.0"'),
    "grouped with spaces": CLEAN.replace("1300", "1\u202f300"),
    "exponents": CLEAN.replace("1300", "1.3E+03"),
    "titles": "Fan test, lot 7\nDuration,2000\n\n" + CLEAN,
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("seal\n", "seal\n\n,\n") + ",\n\n",
    "comments": "# exported\n" + CLEAN.replace("seal\n", "seal\n# door opened\n"),
    "repeated header": CLEAN.replace("seal\n", "seal\ntime,cause\n"),
    "unit row": CLEAN.replace("cause\n", "cause\n[h],\n"),
    "rule": CLEAN.replace("cause\n", "cause\n----,-\n"),
    "full width": CLEAN.replace("12.25", "１２．２５").replace("0,fan", "0,ｆａｎ"),
    "full stop": CLEAN.replace("0,fan", "0,fan."),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "total": "id,time,cause\na,0.5,fan\nb,12.25,seal\nc,1300,fan\nTotal,1312.75,\n",
    "extra columns": ',Remark,CAUSE,Time\n0,"hot,\nloud",fan,0.5\n1,,seal,12.25\n#2,,fan,1300\n',
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows-1252": ("Prüfung bei 85 °C\n" + CLEAN).encode("cp1252"),
    "shift-jis": ("寿命試験の結果、温度ステップ\n" + CLEAN).encode("shift_jis"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_way_of_saving_gives_the_clean_rows(read, rows, spelling):
    assert rows(read(SPELLINGS[spelling])) == ROWS


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Failure Time (h),Failure Mode", "h"),
        ("HOURS,Mode", "hours"),
        ("Cycles to failure,Cause of failure", "cycles"),
        ("time_min,failure_mode", "min"),
        ("Time in days,Mechanism", "days"),
        ("TTF [100 h],cause", "100 h"),
        ("TimeToFailure,FailureMode", None),
    ],
)
def test_headers_go_by_their_usual_names_and_give_the_unit(read, rows, header, unit):
    data = read(CLEAN.replace("time,cause", header))
    assert (rows(data), data.plan.time_unit) == (ROWS, unit)


@pytest.mark.parametrize("header", ["time", "Failure Time (h)", "Time, h"])
def test_one_column_may_have_decimal_commas(read, rows, header):
    assert rows(read(f"{header}\n0,5\n2,25\n")) == [(0.5, "1", 1), (2.25, "1", 1)]


def test_the_notes_say_how_the_file_was_read(read):
    data = read("Lot 7\nHours;Operator;Mode\n0,5;Kim;fan\n\n2;Kim;fan\n".encode("utf-16"))
    assert data.source == "test.csv"
    assert data.notes[:3] == (
        "Read as UTF-16 text, semicolon-separated, with the header on line 2; decimal comma.",
        'Columns: time from "Hours", cause from "Mode"; ignored "Operator".',
        "Skipped 1 empty line (4).",
    )


def test_a_guessed_code_page_warns_if_it_shapes_a_label(read):
    content = "time,cause\n1,złącze\n".encode("cp1250")
    with pytest.warns(sslt.DataWarning, match="is a guess.*encoding option"):
        read(content)
    assert read(content, encoding="cp1250").causes == ("złącze",)


@pytest.mark.parametrize(
    "text",
    [
        "time;cause\n950;a\n1.324;a\n",
        "time\tcause\n950\ta\n1.324\ta\n",
        'time,cause\n950,a\n"1,324",a\n',
    ],
)
def test_a_number_with_two_readings_needs_the_decimal_option(read, rows, text):
    with pytest.raises(sslt.DataError, match=r"line 3.*could be 1\.324 or 1324; set the decimal option"):
        read(text)
    mark, other = (".", "comma") if "1.324" in text else (",", "point")
    assert rows(read(text, decimal=mark))[0][0] == 1.324
    assert rows(read(text, decimal=other))[1][0] == 1324


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,cause\n1,a\n0,a\n", 'line 3, column "time": 0 is not above 0'),
        ("Lot 7\n\nHours,cause\n-2,a\n", 'line 4, column "Hours": -2 is not above 0'),
        ('time,remark\n1,"two\nlines"\n,x\n', 'line 4, column "time": an empty cell is not a time'),
        ("time\n1\n#N/A\n", 'line 3, column "time": "#N/A" is not a time'),
        ("time\n1\ninf\n", "line 3.*not a finite number"),
        ("time\n1\n1e999\n", "line 3.*not a finite number"),
        ("time\n1\n1_000\n", "line 3.*not a finite number"),
        ("time\n2024-03-01 10:30\n", "line 2.*a date or a clock reading"),
        ("time;cause\n0.5;a\n1,5;a\n", "line 3.*not a number with a decimal point"),
        ("time;cause\n0.5;a\n1,324;a\n", r"line 3.*could be 1\.324 or 1324"),
        ("time,cause\n0,5,1\n", "line 2 has 3 cells but the header has 2"),
        ('time,cause,remark\n1,a,"\n2,a,\n3,a,"\n', "line 2.*quotation mark"),
        ("time,count\n1,2.5\n", 'line 2, column "count": 2.5 is not a number of units'),
        ("time,count\n1,1e10\n", "past the limit of 1,000,000,000 units"),
        ("", "the file is empty"),
        ("time,cause\n", "no rows of data"),
        ("0.5,1\n0.7,2\n", "no header"),
        ("Zeit;Ursache\n1;a\n", 'no column of times.*"Zeit", "Ursache".*columns option'),
        ("Hours,Cycles\n1,2\n", '"Hours" and "Cycles" could each be the time'),
        ("time,time\n1,2\n", "could each be the time"),
        ("time,n\n1,1\n2,1\n3,4\n", '"n" may give the number of units.*count=n'),
        (b"\xd0\xcf\x11\xe0\0\0", r"old \.xls workbook"),
        ("time,cause\n1,Lüfter\n2,Lüfter\n".encode() + b"3,L\xfcfter\n", "line 4 holds a byte"),
        (b"time\n1\0\0\0\x01\x02", "not UTF-8 text"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_a_remedy(read, content, message):
    with pytest.raises(sslt.DataError, match=message):
        read(content)


def test_a_few_bad_cells_are_reported_together(read):
    with pytest.raises(sslt.DataError, match="and 4 more such cells") as caught:
        read("time,cause\n1,\n" + "x,a\n" * 8)
    lines = str(caught.value).splitlines()
    assert len(lines) == 6
    assert lines[0].startswith('line 2, column "cause"')
    assert lines[1].startswith('line 3, column "time"')


def test_the_columns_option_names_and_drops_columns(read, rows):
    data = read(
        "Zeit:Ursache:count\n3:a:7\n",
        columns={"time": "zeit", "cause": "Ursache", "count": None},
        separator=":",
    )
    assert rows(data) == [(3, "a", 1)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"tme": "x"}}, "did you mean 'time'"),
        ({"columns": ["time"]}, "columns must pair roles with headers"),
        ({"columns": {"cause": "Why"}}, 'no column "Why" for cause; the headers are "time", "cause"'),
        ({"columns": {"time": "time", "count": "time"}}, "one header two roles"),
        ({"separator": "::"}, "separator must be one sign"),
        ({"decimal": ";"}, "decimal must be"),
        ({"encoding": "klingon"}, "unknown encoding"),
        ({"encoding": 8}, "encoding must be text"),
        ({"encoding": "utf-32"}, "not utf-32 text"),
        ({"sheet": "Data"}, "sheet option is for workbooks"),
        ({"causes": ["a", "A"]}, "lists a label twice"),
        ({"causes": ["a|b"]}, "causes must list labels"),
    ],
)
def test_a_bad_option_is_refused(read, options, message):
    with pytest.raises(sslt.SSLTError, match=message):
        read(CLEAN, **options)


def test_a_source_that_is_no_file_is_refused(tmp_path):
    with pytest.raises(sslt.DataError, match="there is no file"):
        sslt.read_data(tmp_path / "absent.csv")
    with pytest.raises(sslt.DataError, match="it is a folder"):
        sslt.read_data(tmp_path)
    with pytest.raises(sslt.ArgumentError, match="a path or a DataFrame, not list"):
        sslt.read_data([1, 2])


@pytest.mark.parametrize(
    ("limit", "message"),
    [("MAX_FILE_BYTES", "larger than"), ("MAX_ROWS", "more than 1"), ("MAX_LABELS", "2 different values")],
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(sslt.DataError, match=message):
        read(CLEAN)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e20])
def test_times_keep_every_digit_at_any_scale(read, scale):
    times = np.sort(np.random.default_rng(1).exponential(scale, 300))
    data = read(pd.DataFrame({"time": times}).to_csv(index=False))
    assert (data.records.time[0] == times).all()


@pytest.mark.filterwarnings("ignore::bayes_sslt.errors.DataWarning")
def test_damaged_text_never_gives_a_traceback(read):
    random = np.random.default_rng(2)
    clean = b'Lot 7\ntime,status,cause,count,last_ok,stress\n1.5,F,a|b,2,1,40\n3,S,,1,,60\n2,1,"b",1,,60\n'
    signs = list(b',;\t"\n\r|?.-0 e#\0')
    for _ in range(200):
        content = np.frombuffer(clean, np.uint8).copy()
        content[random.integers(len(content), size=2)] = random.choice(signs, 2)
        with contextlib.suppress(sslt.SSLTError):
            assert (read(content.tobytes()).records.time > 0).all()


def test_a_clean_file_loads_no_heavy_library(tmp_path):
    (tmp_path / "clean.csv").write_text(CLEAN)
    code = (
        "import sys, bayes_sslt; bayes_sslt.read_data(sys.argv[1]);"
        "assert not {'openpyxl', 'charset_normalizer', 'scipy', 'pymc', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "clean.csv"], check=True)
