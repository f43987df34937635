"""The one reader of tables and dates: every row is read or counted, and a doubt is a question."""

import csv
import datetime
import gzip
import io
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from odes import InputError
from odes.reading import tables
from odes.reading.contacts import Columns
from odes.reading.edge_list import read_edge_list
from odes.reading.times import DAY, Times, read_times
from tests.experiments.test_surveys import table_of

NAMED = Columns(("client", "fsw"), "date")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.csv"

    def write(text):
        path.write_text(text, "utf-8")
        return path

    return write


def days_of(file, cells, unit=None, order=None):
    rows = "".join(f"c{n};w{n};{cell}\n" for n, cell in enumerate(cells))
    times = read_edge_list(file(f"client;fsw;date\n{rows}"), NAMED, labels=True).times
    seconds = read_times(times, unit, order, "network.all").seconds
    return ((seconds - seconds[0]) / DAY).tolist()


@given(
    st.lists(st.lists(st.text('ab ,;"', max_size=4), min_size=2, max_size=4), max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([1, 9, 1000]),
)
def test_what_a_csv_writer_wrote_comes_back(rows, delimiter, quoting, characters):
    # A cell that ends in a quote and a space cannot be told from a stray space after a quote.
    rows = [[re.sub('" +', '"', cell) for cell in row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tables, "_BATCH_CHARACTERS", characters)
        batches = list(tables.batches_of(text.getvalue(), delimiter, 1, Path("table.csv")))
    records = [record for batch in batches for record in batch.records() if record.cells[1:]]
    assert records == [(n, [cell.strip() for cell in row]) for n, row in enumerate(rows, start=1)]


@given(
    st.lists(st.sampled_from(["ok", '"open', 'shut"', '"a, b"', '"a\nb"', "5'3\"", ""]), min_size=1)
)
def test_every_contact_is_read_or_the_file_is_refused(file, notes):
    rows = "".join(f"c{n},w{n},2005-03-14,{note}\n" for n, note in enumerate(notes))
    try:
        read = read_edge_list(file(f"client,fsw,date,note\n{rows}"), NAMED, labels=True)
    except InputError as error:
        assert '"open' in notes and "opens a quote" in str(error)
    else:
        assert len(read.pairs) == len(notes)


BETWEEN = [
    *("", ",,,", "Round two,Cotonou,,", "Note: weighted", "year,group,positive,tested"),
    *("Later rounds", '"open', 'shut"', "place,size,kind,when"),
]


@given(st.lists(st.sampled_from([*BETWEEN, *["{}"] * 6, "#{}", "*{}"]), min_size=1, max_size=7))
def test_every_survey_is_read_or_named_as_left_out(file, forms):
    lines = ["year,group,positive,tested", "1990,FSWs,90,300"]
    lines += [form.format(f"{1990 + n},FSWs,90,300") for n, form in enumerate(forms, start=3)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            read = set(table_of(file("\n".join(lines))).year - 1990)
        except InputError as error:
            assert re.search(r"line \d", str(error))
            return
    said = " ".join(str(warning.message) for warning in caught)
    left_out = set(map(int, re.findall(r"line (\d+)", said)))
    assert {n for n, form in enumerate(forms, start=3) if "{}" in form} <= read | left_out


def test_a_heading_between_rows_loses_no_survey(file):
    text = (
        "year,group,positive,tested\n1995,FSWs,90,300\n\nRound two,Cotonou,,\n,,,\n2000,FSWs,9,30"
    )
    assert table_of(file(text)).year.tolist() == [1995, 2000]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "Place;Adults;When\nNorth;12.5%;40,000;2020\nSouth;8.1%;22,000;2021",
            "are: Place, Adults",
        ),
        ("Country,1995,2000,Source,\nNorth,0.4,0.9,ministry,adults over 15", "holds the group"),
    ],
)
def test_a_row_of_data_is_no_header(file, text, cause):
    with pytest.raises(InputError, match=cause):
        table_of(file(text))


@pytest.mark.parametrize(
    ("cells", "days"),
    [
        (["Tue 01/02/2005", "Mon 14/03/2005", "Sat 02/04/2005"], [0, 41, 60]),
        (["Tue 01/02/2005", "Sat 02/04/2005"], [0, 60]),
        (["2023/04/02 12:00:00 PM GMT+2", "2023/04/02 12:00:00 PM GMT+1"], [0, 1 / 24]),
        (
            ["2005-03-14T00:00+05:30", "2005-03-14T00:00Z", "2005-03-14 00:00 -0600"],
            [0, 5.5 / 24, 11.5 / 24],
        ),
        (["2005-03-14 12:00 AM", "2005-03-14 12:00 PM", "2005-03-14 6 pm"], [0, 0.5, 0.75]),
        (["Tue Feb  1 06:00:00 2005", "Wed Feb  2 18:00:00 2005"], [0, 1.5]),
        (["1st Sept 2005", "2nd October 2005"], [0, 31]),
        (["2005-03-14", "2005-03-15 06:00:00.000"], [0, 1.25]),
        (["2005-03-14 10:00 CET", "2005-03-15 10:00 CET"], [0, 1]),
        (["1650-1-1", "1650-1-3"], [0, 2]),
        (["2005-11", "2006-01"], [0, 61]),
    ],
)
def test_dates_that_can_be_read(file, cells, days):
    assert days_of(file, cells) == pytest.approx(days)


@pytest.mark.parametrize(
    ("cells", "unit", "line"),
    [
        (["23-01-15", "23-01-16", "23-01-17"], None, 2),
        (["20050228230000", "20050301010000"], "second", 2),
        (["200511", "200512", "200601"], "month", 2),
        (["051130", "051201"], "day", 2),
        (["2005-02-01T00:00+02:00", "2005-02-01 00:00"], None, 3),
        (["2005-02-01 10:00 CET", "2005-07-01 10:00 CEST"], None, 3),
        (["2005-03-14", "2005-03-15", "9999-12-31"], None, 4),
        (["1900-01-01", "2005-03-14", "2005-03-15"], None, 2),
        (["2005-03-14", "2005-03-15", "16/03/05"], None, 4),
        (["Mon 14 Mar 2005", "Mon 15 Mar 2005"], None, 3),
        (["2005-03-14 10:00", "2005-03-14 25:00"], None, 3),
        (["10:30", "11:45"], None, 2),
        (["14 Mar", "15 Mar"], None, 2),
    ],
)
def test_dates_that_are_asked_about(file, cells, unit, line):
    with pytest.raises(InputError, match=f"line {line}: the time"):
        days_of(file, cells, unit)


@pytest.mark.parametrize(("order", "days"), [("ymd", 1), ("dmy", 365), ("mdy", 365)])
def test_an_order_settles_the_question(file, order, days):
    assert days_of(file, ["03-01-05", "03-01-06"], order=order) == [0, days]


FORMS = ["%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d.%m.%Y", "%m-%d-%Y", "%a %d/%m/%Y", "%d-%b-%y"]
FORMS += ["%Y%m%d", "%y%m%d", "%Y%m%d%H%M", "%A, %B %d, %Y", "%Y-%m-%d"]


@given(
    st.sampled_from(FORMS),
    st.sampled_from(["", " %H:%M", " %I:%M:%S %p", "T%H:%M:%SZ"]),
    st.lists(st.integers(0, 3000), min_size=2, max_size=5, unique=True),
)
def test_any_column_of_dates_is_right_or_asked_about(file, form, clock, offsets):
    moments = [datetime.datetime(2003, 1, 1, 13) + datetime.timedelta(day) for day in offsets]
    cells = [moment.strftime(form + clock) for moment in moments]
    try:
        days = days_of(file, cells, "day")
    except InputError as error:
        assert form != "%Y-%m-%d" and "the time" in str(error)
    else:
        assert days == pytest.approx(np.subtract(offsets, offsets[0]))


def test_a_survey_and_a_contact_read_a_date_alike(file):
    text = "year,group,positive,tested\nTue 01/02/2005,FSWs,9,30\nMon 14/03/2005,FSWs,8,30"
    assert (365 * (table_of(file(text)).year - 2005)).tolist() == pytest.approx([31, 72])


def test_dates_in_a_dataframe_keep_their_zone():
    cells = pd.Series(pd.to_datetime(["2005-03-26 12:00", "2005-03-27 12:00"]))
    clock = read_times(Times(cells.dt.tz_localize("Europe/Paris"), "row"), None, None, "")
    assert np.diff(clock.seconds) == 23 * 3600


def test_labels_that_a_spreadsheet_rounded_are_refused(file):
    with pytest.raises(InputError, match=r"line 2: .* rounded"):
        read_edge_list(file("source,target\n2.54712E+11,a\n2.54712E+11,b"), labels=True)


def test_nan_is_a_name_and_a_header_may_have_digits(file):
    text = "id1,id2,date\nAl,Nan,2005-02-01\nBo,Jo,2005-03-01"
    rows = read_edge_list(file(text), Columns((1, 2), 3), labels=True)
    assert rows.labels == ["Al", "Bo", "Nan", "Jo"]


def test_a_repeated_header_is_nobody(file):
    rows = read_edge_list(file("source,target\nal,bo\nsource,target\ncy,di"), labels=True)
    assert (rows.labels, rows.skipped) == (["al", "cy", "bo", "di"], 1)


def test_a_compressed_file_is_named_as_such(tmp_path):
    (tmp_path / "edges.csv.gz").write_bytes(gzip.compress(b"0,1\n"))
    with pytest.raises(InputError, match="compressed"):
        read_edge_list(tmp_path / "edges.csv.gz")
