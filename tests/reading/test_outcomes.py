"""Status, causes and inspection intervals."""

import numpy as np
import pytest

import bayes_sslt as sslt


@pytest.mark.parametrize(
    ("header", "failed", "survived"),
    [
        ("status", "1.0", "0"),
        ("State", "F", "s"),
        ("Event", "TRUE", "FALSE"),
        ("Result", "Failed", "Suspended"),
        ("Censored", "0", "1"),
        ("Suspended?", "no", "yes"),
        ("Censor", "F", "C"),
    ],
)
def test_status_goes_by_its_usual_words(read, rows, header, failed, survived):
    assert rows(read(f"time,{header}\n1,{failed}\n2,{survived}\n")) == [(1, "1", 1), (2, None, 1)]


def test_a_censor_column_of_digits_needs_its_direction(read, rows):
    text = "time,Censor\n1,1\n2,0\n"
    with pytest.raises(sslt.DataError, match=r"status=Censor if 1 is a failure.*censored=Censor"):
        read(text)
    assert rows(read(text, columns={"status": "Censor"}))[0] == (1, "1", 1)
    assert rows(read(text, columns={"censored": "Censor"}))[0] == (1, None, 1)


def test_cause_zero_is_a_survivor_unless_it_is_listed(read, rows):
    text = "time,cause\n1,1\n2,0\n"
    assert rows(read(text)) == [(1, "1", 1), (2, None, 1)]
    assert 'Cause "0" is read as survived' in repr(read(text))
    assert rows(read(text, causes=[0, 1])) == [(1, "1", 1), (2, "0", 1)]


def test_spellings_of_a_cause_merge_whatever_the_row_order(read):
    lines = ["1,Capacitor", "2,capacitor ", "3,CAPACITOR", "4,1", "5,1.0", "6,01"]
    data = read("\n".join(["time,cause", *lines]))
    assert data.causes == ("1", "Capacitor")
    assert 'Merged "CAPACITOR", "capacitor" into cause "Capacitor".' in data.notes
    assert data == read("\n".join(["time,cause", *lines[::-1]]))


def test_causes_sort_naturally_and_include_those_that_never_failed(read):
    assert read("time,cause\n1,MODE 10\n", causes=["mode 10", "mode 2"]).causes == ("mode 2", "mode 10")


def test_masks_name_sets_of_causes(read):
    data = read("time,cause\n1,b | A\n2,?\n3,c\n4,Unknown\n5,A\n")
    assert data.causes == ("A", "b", "c")
    assert data.records.cause[0].T.tolist() == [[1, 1, 0], [1, 1, 1], [0, 0, 1], [1, 1, 1], [1, 0, 0]]


def test_odd_labels_stay_text(read):
    data = read("time,cause\n1,=1+1\n2,<script>\n3,$x_1$\n")
    assert set(data.causes) == {"=1+1", "<script>", "$x_1$"}
    assert "<script>" not in data._repr_html_()


def test_ties_are_counted_and_empty_counts_dropped(read, rows):
    data = read("time,cause,count\n2,a,1\n2,b,1\n2,a,3\n3,,0\n")
    assert sorted(rows(data)) == [(2, "a", 4), (2, "b", 1)]


def test_a_survivor_has_no_cause(read, rows):
    data = read("time,status,cause\n1,1,a\n2,0,b\n")
    assert (data.causes, rows(data)[1]) == (("a",), (2, None, 1))
    assert "The cause is ignored in 1 row whose status is survived." in data.notes


def test_only_interval_failures_keep_their_last_inspection(read):
    data = read("time,last_ok,status\n10,0,1\n100,10,1\n150,,1\n200,100,0\n")
    np.testing.assert_array_equal(data.records.last_ok[0], [0, 10, np.nan, np.nan])


def test_planned_inspections_bound_each_failure(read):
    plan = sslt.Plan(units=5, censoring=sslt.TypeI(30), inspections=[10, 20])
    np.testing.assert_array_equal(read("time\n10\n20\n30\n", plan).records.last_ok[0], [0, 10, 20, np.nan])
    assert "in 1 row that time is not one of the plan's inspections" in read("time\n15\n", plan).notes[-1]


def test_to_frame_reads_back_with_causes_named_like_survivors(read):
    plan = sslt.Plan([2], units=9, censoring=sslt.TypeI(6))
    data = read("time,status,cause,last_ok\n1,1,0,\n2,1,S,1\n3,1,0|x,\n4,1,?,\n5,0,,\n", plan)
    assert data.causes == ("0", "S", "x")
    assert sslt.read_data(data.to_frame(), data.plan) == data
    assert read(data.to_frame().to_csv(), data.plan) == data


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,cause\n1,a\n2,\n", r'line 3, column "cause": an empty cell names no cause.*S for a survivor'),
        ("time,status,cause\n1,1,NA\n", r"line 2.*names no cause.*\? if it is unknown"),
        ("time,status,cause\n1,1,censored\n", "marks a survivor, but the status is failed"),
        ("time,event\n1,1\n2,2\n3,0\n", "line 3.*2 is neither failed.*cause=event"),
        ("time,status\n1,\n", "an empty cell is neither failed"),
        ("time,Failed,Suspended\n1,1,1\n", 'contradicts column "Failed"'),
        ("time,Type\n1,F\n2,S\n", "may tell failures from survivors.*status=Type"),
        ("time,cause\n1,a|\n", "not a set of causes"),
        ("time,last_ok\n5,5\n", 'column "last_ok": 5 is not before the time 5'),
        ("time,last_ok\n5,-1\n", "-1 is negative"),
        ("time (h),last_ok (min)\n5,1\n", r'is in min, but column "time \(h\)" is in h'),
        ("time,cause\n" + "".join(f"1,c{i}\n" for i in range(51)), "51 causes.*past the limit of 50"),
    ],
)
def test_an_unclear_outcome_is_refused(read, text, message):
    with pytest.raises(sslt.DataError, match=message):
        read(text)


def test_the_listed_causes_must_cover_the_file(read):
    with pytest.raises(sslt.DataError, match=r'line 2.*"c" is not among the causes \(a, b\)'):
        read("time,cause\n1,c\n", causes=["a", "b"])
    with pytest.raises(sslt.DataError, match="no column of causes"):
        read("time\n1\n", causes=["a", "b"])
