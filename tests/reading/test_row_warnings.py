"""Files whose plain reading gives a wrong life, each with the remedy that its message names."""

import pytest

import bayes_sslt as sslt

FAILURES = [210, 340, 420, 515, 600, 690, 770, 880]


def text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def coded(failed, survived):
    return [(time, failed) for time in FAILURES] + [(time, survived) for time in (150, 460, 820)]


@pytest.mark.parametrize(
    ("header", "failed", "survived"),
    [
        ("Status (0=failed 1=censored)", 0, 1),
        ("Status (1 = suspended)", 0, 1),
        ("Status (failed = 0; no failure = 1)", 0, 1),
        ("Status (1 = failed)", 1, 0),
        ("Result (1: pass; 0: fail)", 0, 1),
        ("status (1=censored 2=dead)", 2, 1),
        ("Censored (0=yes)", 1, 0),
        ("Censor (1=yes)", 0, 1),
        ("Status (1=uncensored)", 1, 0),
        ("Censored (0 = not censored)", 0, 1),
        ("Status (1 = failed before the test ended; 0 = running)", 1, 0),
        ("Status (1=removed; 0=in service)", 1, 0),
        ("Status (1=failed; 0=left)", 1, 0),
    ],
)
def test_a_legend_in_the_header_is_followed(read, header, failed, survived):
    assert read(text(f"Hours,{header}", coded(failed, survived))) == read(text("Hours,Status", coded("F", "S")))


@pytest.mark.parametrize(
    ("top", "warning"),
    [
        ("# 0 = failure; 1 = right censored\nHours,Status", "is not read as the line"),
        ("Hours,Status (1=ehjä)", "in words that were not understood"),
    ],
)
def test_a_legend_that_is_not_followed_brings_a_warning(read, top, warning):
    with pytest.warns(sslt.DataWarning, match=f"{warning}.*status_values"):
        read(text(top, coded(0, 1)))
    assert read(text(top, coded(0, 1)), status_values={0: "failed", 1: "survived"}).failures == 8


@pytest.mark.parametrize("legend", ["1 = did not survive", "1=no longer intact", "1=T; 0=F", "1=ok; 0=running"])
def test_a_legend_in_unclear_words_never_reverses_the_codes(read, legend):
    with pytest.warns(sslt.DataWarning, match="not understood"):
        assert read(text(f"Hours,Status ({legend})", coded(1, 0))).failures == 8


@pytest.mark.parametrize("title", ["1 = failed; 0 = suspended", "Chamber 1: running", "Cooled: 1 = no"])
def test_a_title_that_agrees_or_is_no_legend_brings_no_warning(read, title):
    assert read(text(f"{title}\nHours,Status", coded(1, 0))).failures == 8


@pytest.mark.parametrize("remark", ["no failure at end of test", "no fracture", "nicht ausgefallen", "didn't fail"])
def test_a_remark_that_tells_of_a_survivor_brings_a_warning(read, remark):
    with pytest.warns(sslt.DataWarning, match="status=Comment"):
        read(text("Hours,Comment", coded("crack", remark)))
    values = {"crack": "failed", remark: "survived"}
    explained = read(text("Hours,Comment", coded("crack", remark)), columns={"status": "Comment"}, status_values=values)
    assert explained.failures == 8


@pytest.mark.parametrize(("label", "time"), [("Suspended (fixture broke)", 300), ("still alive", 300), ("heil", 1000)])
def test_one_known_label_for_survivors_does_not_make_the_others_causes(read, label, time):
    file = text("Hours,Mode", [*coded("crack", "S"), (time, label), (time, label)])
    with pytest.warns(sslt.DataWarning, match="is read as a cause, but may mean that the unit did not fail"):
        read(file)
    assert read(file, status_values={label: "survived"}).causes == ("crack",)


def test_many_units_at_the_last_time_may_be_survivors(read):
    file = text("Hours", [(time,) for time in [*FAILURES, 1000, 1000, 1000]])
    with pytest.warns(sslt.DataWarning, match="the 3 units at the last time, 1000, .*status=none"):
        read(file)
    assert read(file, columns={"status": None}).failures == 11
    assert read(file, sslt.Plan(units=20, censoring=sslt.TypeI(1000))).failures == 11


@pytest.mark.parametrize("footer", [[("Std Dev", 224.6)], [("", 553.1)], [("Mittelwert", 553.1), ("B10", 289)]])
@pytest.mark.parametrize("name", ["{}", "A-{}"])
def test_a_summary_under_the_rows_brings_a_warning(read, footer, name):
    rows = [(name.format(number), time) for number, time in enumerate(FAILURES, 1)]
    with pytest.warns(sslt.DataWarning, match="line 10 is read as a failure, but may begin a summary"):
        read(text("Specimen,Cycles", rows + footer))
    assert read(text("Specimen,Cycles", rows)).failures == 8


def test_a_sum_under_a_lone_column_brings_a_warning(read):
    with pytest.warns(sslt.DataWarning, match="its time is the sum of the others"):
        read(text("Cycles", [(time,) for time in [*FAILURES, sum(FAILURES)]]))


def test_one_failure_in_a_lot_is_not_taken_for_the_whole_lot_without_a_warning(read):
    lots = [(168, 77, 1), (500, 77, 1), (1000, 77, 0), (2000, 77, 1)]
    with pytest.warns(sslt.DataWarning, match="failures=Fail, survivors=Survivors; if not, to status=Fail"):
        read(text("Hours,Qty,Fail", lots))
    assert read(text("Hours,Qty,Fail", lots), columns={"status": "Fail"}).failures == 231
    with pytest.raises(sslt.DataError, match=r'"Qty" may count units that did not fail.*survivors=HEADER'):
        read(text("Hours,Qty,Fail", lots), columns={"failures": "Fail"})
    corrected = text("Hours,Survivors,Fail", [(time, size - failed, failed) for time, size, failed in lots])
    data = read(corrected, columns={"failures": "Fail", "survivors": "Survivors"})
    assert (data.failures, data.units) == (3, 308)


def test_running_totals_of_failures_and_survivors_are_refused(read):
    with pytest.raises(sslt.DataError, match="keep only those that left, and the new failures"):
        read(text("Hours,Failed,Survived", [(100, 1, 19), (200, 3, 17), (300, 6, 14), (400, 8, 12)]))
    assert read(text("Hours,Failed,Suspended,Stress", [(1000, 1, 19, 85), (1000, 9, 11, 125)])).units == 40


def test_a_row_for_each_inspection_warns_and_numbers_that_restart_do_not(read):
    lives = {"U1": 200, "U2": 400, "U3": 600, "U4": 9999}
    seen = [(u, t, "F" if t == life else "S") for u, life in lives.items() for t in (200, 400, 600) if t <= life]
    with pytest.warns(sslt.DataWarning, match='"Serial" .* a row for each inspection'):
        read(text("Serial,Hours,Status", seen))
    groups = [(n, 100 * n, "S", 60) for n in (1, 2, 3)] + [(n, 150 * n, "F", 90) for n in (1, 2, 3)]
    assert read(text("Specimen,Hours,Status,Stress", groups)).units == 6


@pytest.mark.parametrize(("header", "last"), [("No.", 92), ("#", 3), ("Batch size", 17), ("Specimen", 92)])
def test_counts_under_the_header_of_a_name_bring_a_warning(read, header, last):
    file = text(f"Hours,Status,{header}", [(time, "F", 1) for time in FAILURES] + [(1000, "S", last)])
    with pytest.warns(sslt.DataWarning, match=f"count={header}"):
        read(file)
    assert read(file, columns={"count": header}).units == 8 + last


@pytest.mark.parametrize(
    ("header", "values"),
    [("Oven", ["125C"] * 4 + ["85C"] * 4), ("Range (MPa)", [500, 470, 410, 440, 380, 350, 320, 290])],
)
def test_stresses_are_not_pooled_without_a_warning(read, header, values):
    with pytest.warns(sslt.DataWarning, match="may give each unit's stress"):
        read(text(f"Hours,{header}", zip(FAILURES, values, strict=True)))
