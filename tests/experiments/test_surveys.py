"""Survey files, as spreadsheets save them."""

import csv
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

import experiments
from experiments.surveys.read import read_surveys
from experiments.surveys.reading import Reading
from odes import InputError
from odes.reading.contacts import Columns
from odes.reading.edge_list import read_edge_list
from tests.helpers import DATA


def table_of(data, **given):
    flags = dict.fromkeys(("groups", "columns", "where", "all_rows", "sheet")) | given
    return read_surveys(data, experiments.scenario("bridge-art"), Reading.checked(**flags)).table


@pytest.fixture
def rows(tmp_path):
    """(year, group, share, effective size) for each survey in a file's text."""

    def run(text, **flags):
        (tmp_path / "data.csv").write_text(text)
        table = table_of(tmp_path / "data.csv", **flags)
        return [
            (round(r.year, 2), r.group, round(r.positive / r.tested, 4), round(r.tested))
            for r in table.itertuples()
        ]

    return run


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **renamed):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return table_of(tmp_path / "data.csv", groups=renamed)

    return run


@pytest.mark.parametrize(
    "text",
    [
        "year,group,positive,tested\n1993,FSWs,150,1200\n",
        'Surveys\n\n Year ,GROUP,Positive,Tested,notes\r\n1993.0, fsw ,150,"1,200",x\r\n,,,,\r\n',
        "year;group;percent;tested\n1993;FSW;12,5;1.200\n",
        "year,group,prevalence,tested\n１９９３,ＦＳＷ,１２．５％,１２００²\n",
        "sep=;\nyear;group;Prevalence (%);n\n1993;FSW;12,5 %;1\u00a0200\n",
        "year\tgroup\tprevalence\ttested\n1993\tFSW\t0,125\t1200\n",
        "year,group,prevalence,tested,lower\n1993,FSW,12.5%,1200,NA\n",
        '"","year","group","prevalence","tested"\n"1",1993,"FSW",0.125,1.2e3\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_one_survey_however_it_is_written(read, text, encoding):
    assert read(text, encoding).iloc[:, :4].to_numpy().tolist() == [[1993, "FSWs", 150, 1200]]


def test_an_interval_gives_the_sample_behind_it(read):
    # Clopper and Pearson's interval for 195 of 366.
    table = read("year,group,percent,lower,upper\n1993,FSW,53.28,48.02,58.48\n")
    np.testing.assert_allclose(table[["positive", "tested"]].iloc[0], [195, 366], rtol=5e-3)


def test_doubtful_readings_are_named(read):
    with pytest.warns(UserWarning, match="read as percent"):
        table = read("year,group,prevalence,tested\n1993,FSW,12,100\n1994,FSW,0.5,1000\n")
    assert table.positive.tolist() == [12, 5]
    with pytest.warns(UserWarning, match="left out.*line 2"):
        assert len(read("year,group,percent,tested\n1993,FSW,12,\n1994,FSW,5,100\n")) == 1


def test_groups_can_be_joined_renamed_and_left_out(read):
    text = "year,group,positive,tested\n1993,men,1,9\n1993,other,1,9\n1993,all,1,9\n"
    groups = read(text, men="clients+males", other="").group.tolist()
    assert groups == ["males + clients", "males + clients + females + FSWs"]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("1993,drivers,1,10,", "line 2: unknown group 'drivers'.*--group"),
        ("1993,FSW,11,10,", "positive, 11, is above tested"),
        ("1893,FSW,1,10,", "1893 is outside the run"),
        ("33312,FSW,1,10,", "a spreadsheet's count of days"),
        ("soon,FSW,1,10,", "year = 'soon'"),
        ("2003-05,FSW,1,10,", "a month or a span"),
        ("03/04/2005,FSW,1,10,", "day or the month first"),
        ("1993,Male,1,10,", r"males\+clients, which is likelier.*--group"),
        ('1993,FSW,1,10,"5\n1994,FSW,1,10,', "line 2 opens a quote"),
        ("1993,FSW,,100,12,5", "decimal comma"),
        ("1993,FSW,,100,125", "above 100%"),
        ("1993,FSW,1.5,10,", "whole number"),
        ("1993,FSW,-1,10,", "0 or more"),
        ("", "no surveys"),
    ],
)
def test_a_fault_is_named(read, lines, words):
    with pytest.raises(InputError, match=words):
        read(f"year,group,positive,tested,percent\n{lines}\n")


@pytest.mark.parametrize(
    "text",
    [
        "Year,Population,HIV+,N\n1995,Female sex workers,90,300",
        "year,group,No. positive,No. tested\n1995*,FSW,90†,300 [1]",
        "year,group,n,N\n1995,sex workers,90,300",
        "year,group,N,n\n1995,FSWs,300,90",
        "year,group,n,Total tested,prevalence\n1995,FSWs,90,300,0.30",
        "year,group,% positive,n\n1995,FSWs,30,300",
        "year,group,n/N\n1995,FSWs,90/300 (30%)",
        "year,group,n (%),N\n1995,FSWs,90 (30.0),300",
        "year,group,prevalence,tested,deff\n1995,FSWs,0.3,600,2",
        "year,group,prevalence,se\n1995,FSWs,0.3,0.02646",
        "year,group,percent,SE\n1995,FSWs,30,2.646",
        "year,group,prevalence,Lower 95% CI,Upper 95% CI\n1995,FSWs,0.3,0.2487,0.3553",
        "year,group,percent,LCL,UCL\n1995,FSWs,30,24.87,35.53",
        "year,group,percent,ci_l,ci_u,tested\n1995,FSWs,30,24.87,35.53,900",
        "year,group,Prev,Prev_lb,Prev_ub\n1995,FSWs,30%,24.87,35.53",
        "year,group,percent,95% CI\n1995,FSWs,30,24.87–35.53",
        'year,group,HIV prevalence % (95% CI)\n1995,FSWs,"30.0 (24.87, 35.53)"\nSource: a report',
        "year;group;percent\n1995;FSWs;30,0 [24,87-35,53]",
        "survey,year,group,positive,tested\n#1,1995,FSWs,90,300\n# a comment",
        "year,FSW prevalence,FSW n\n1995,0.3,300",
        "Table 2\nyear,FSWs,\n,%,N\n1995,30,300",
        "group,1995,1995_lower, 1995_upper,1996\nFSWs,0.3,0.2487,0.3553,...",
    ],
)
def test_ninety_of_three_hundred(rows, text):
    assert rows(text) == [(1995, "FSWs", 0.3, 300)]


@pytest.mark.parametrize(
    ("cell", "year"),
    [
        *[("2006-07", 2007), ("1999/2000", 2000), ("1999-00", 2000), ("2004–2006", 2005.5)],
        *[("2005-07-02", 2005.5), ("25/06/2005", 2005.48), ("2010-03", 2010.21)],
        *[("March 2005", 2005.21), ("Nov 2004 - Feb 2005", 2005), ("2005 Q3", 2005.62)],
    ],
)
def test_spans_and_dates(rows, cell, year):
    assert rows(f"year,group,positive,tested\n{cell},FSWs,1,9")[0][0] == year


def test_small_values_keep_their_units(rows):
    assert rows("year,group,prevalence,lower,upper\n1995,females,0.3%,0.0,0.9")[0][2:] == (
        0.003,
        845,
    )
    places = "country,year,prevalence,n\nA,1995,0.4,1000\nB,1995,12,1000"
    with pytest.warns(UserWarning, match="other rows go above 1"):
        assert rows(places, where={"country": "A"}, all_rows="all")[0][2] == 0.004
    with pytest.raises(InputError, match="shares or percentages"):
        rows("year,group,prevalence,n\n1995,FSWs,12%,100\n1996,FSWs,0.5,100")


def test_an_effective_size_is_not_in_thousands(rows):
    assert rows("year,group,prevalence,tested\n1995,FSWs,0.30,212.766")[0][3] == 213
    frame = pd.DataFrame({"year": [1995], "group": "FSWs", "percent": 30, "tested": 212.766})
    assert table_of(frame).tested.item() == 212.766


@pytest.mark.parametrize(
    ("header", "lines", "kept", "words"),
    [
        ("group", ["FSWs,90,300", "clients,20,400", "Total,110,700"], [300, 400], "total of other"),
        ("group", ["FSWs,90,300", "clients,20,400", "all,110,700"], [300, 400], "total of other"),
        ("group", ["FSWs,90,300", "FSWs,90,300"], [300], "same row again"),
        ("group,age", ["FSWs,15-24,9,100", "FSWs,15-49,90,300"], [300], "within a wider band"),
        ("group,age", ["FSWs,<25,9,100", "FSWs,25+,81,200"], [300], "added up"),
        ("group,site", ["FSWs,a,9,100", "FSWs,Overall,90,300"], [300], "parts of a total"),
        ("group,site", ["FSWs,a,9,100", "FSWs,b,81,200", "FSWs,c,90,300"], [300], "parts of a"),
        ("group,site", ["FSWs,a,9,100", "FSWs,b,81,200"], [100, 200], "separate surveys"),
    ],
)
def test_nobody_is_counted_twice(rows, header, lines, kept, words):
    text = f"year,{header},positive,tested\n" + "".join(f"1995,{line}\n" for line in lines)
    with pytest.warns(UserWarning, match=words):
        assert [row[3] for row in rows(text)] == kept


@pytest.mark.parametrize(
    ("header", "other"), [("Indicator", "Syphilis prevalence"), ("Region", "South")]
)
def test_a_file_of_several_things_names_the_flag_that_chooses(rows, header, other):
    text = f"year,group,{header},percent,n\n1995,FSWs,HIV,30,300\n1996,FSWs,{other},5,300"
    with pytest.raises(InputError, match=f'--where "{header}=HIV"'):
        rows(text)
    assert rows(text, where={header.lower(): "hiv"}) == [(1995, "FSWs", 0.3, 300)]


def test_a_wide_file_whose_headings_begin_alike(rows):
    text = "Year,men,men se,men 15-49,men 15-49 se\n2004,0.2,0.02,0.1,0.01"
    assert rows(text, groups={"men": "males+clients"}) == [(2004, "males + clients", 0.2, 400)]
    assert rows(text, groups={"men 15-49": "males"}) == [(2004, "males", 0.1, 900)]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Later")):
        sheet.append(["Year", "Group", "Prevalence (%)", "N"])
        sheet.append([1995, "FSWs", 0.3, 300])
    book["Later"]["C2"].number_format = "0.0%"
    book.save(path := tmp_path / "surveys.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        table_of(path)
    assert [table_of(path, sheet=s).positive.item() for s in ("later", "Sheet")] == [
        90,
        pytest.approx(0.9),
    ]
    path.write_bytes(path.read_bytes().replace(b"workbook.xml", b"workbooc.xml"))
    with pytest.raises(InputError, match="not a workbook that can be read"):
        table_of(path)


def test_a_preview_from_the_command_line(as_json, tmp_path):
    (path := tmp_path / "data.csv").write_text(
        "area,when,what,Value,N\nA,2005-06,prevalence,3,500\nB,2008,ART coverage,40,50\n"
        "C,2009,incidence,2,900\n"
    )
    flags = ["--where", "area=A", "--where", "area=B", "--all-rows", "all", "--preview"]
    flags += ["--column", "year=when", "--column", "measure=what", "--column", "percent=Value"]
    assert as_json("fit", "bridge-art", path, *flags)["rows"] == [
        {"year": 2006, "group": "all", "prevalence": 0.03, "tested": 500, "measure": "prevalence"},
        {"year": 2008, "group": "all", "prevalence": 0.4, "tested": 50, "measure": "stage:on ART"},
    ]


CASES = DATA / "surveys"
lenient = pytest.mark.filterwarnings("ignore::UserWarning")


def shares(data, **flags):
    table = table_of(data, **flags)
    return (table.positive / table.tested).round(6).tolist()


@lenient
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, [0.2, 0.085]) for name in ("inc_col.csv", "other_percent.csv", "sections.csv")),
        *((name, [0.2, 0.085]) for name in ("spaces.txt", "lancet.csv", "total_col.csv")),
        *((name, [0.004, 0.008]) for name in ("unit_col.csv", "units_row.csv", "inc_sl1000.csv")),
        *((name, [0.3, 0.2]) for name in ("superscript_footnote.xlsx", "strict.xlsx")),
        ("literal_percent.xlsx", [0.008, 0.009]),
        ("male_sw.csv", [0.2]),
    ],
)
def test_files_that_are_easily_misread(name, expected):
    assert shares(CASES / name) == expected


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ym_slash.csv", "a month or a span"),
        ("dec_unq_notes.csv", "8,5 may be one number"),
        ("formula_deff.xlsx", "Deff is a formula"),
        ("hidden_sheet.xlsx", "sheet new: no column holds the year"),
    ],
)
def test_files_that_are_asked_about(name, words):
    with pytest.raises(InputError, match=words):
        table_of(CASES / name)


UNRELATED = {
    "Incidence": ["", "0.02", "3.5"],
    "Incidence (/1000 PY)": ["12", "40"],
    "Ever tested (%)": ["40", "55"],
    "Condom use (%)": ["0.5", "80"],
    "ART coverage (%)": ["10", "70"],
    "Syphilis prevalence": ["0.1", "12"],
    "Married (%)": ["33", "61"],
    "Response rate": ["0.9", "85"],
    "Mean": ["27.5", "31"],
    "p": ["0.04", "0.5"],
    "Total": ["5000", "9000"],
    "Date": ["2021-03-04"],
    "Notes": ["", "85% responded", "per protocol"],
}
EXTRAS = [
    [["Source: surveys, with a response of 85%"]],
    [["Note: condom use is in percent"]],
    [[], ["Table 2 (%)"], ["Year", "Clinic", "Condom use (%)"], ["1999", "North", "55"]],
    [[], ["year", "group", "Syphilis", "tested"], ["1999", "FSWs", "15", "300"]],
    [["Syphilis"], ["1999", "FSWs", "0", "300"]],
]
CLEAN = {
    "counts": {"positive": ["2", "6"], "tested": ["500", "750"]},
    "shares": {"prevalence": ["0.004", "0.008"], "N": ["500", "750"]},
    "percent": {"HIV prevalence (%)": ["0.4", "0.8"], "Sample size": ["500", "750"]},
}


def saved(lines, folder, as_workbook):
    if not as_workbook:
        with (folder / "data.csv").open("w", newline="") as file:
            csv.writer(file).writerows(lines)
        return folder / "data.csv"
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.create_sheet("Read me").append(["Values are in percent", "per 1,000"])
    old = book.create_sheet("old")
    old.sheet_state = "hidden"
    for line in (["year", "group", "positive", "tested"], [1999, "FSWs", 1, 10]):
        old.append(line)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


@lenient
@pytest.mark.parametrize("seed", range(4))
def test_what_is_unrelated_changes_nothing_and_a_named_column_wins(seed, tmp_path):
    rng, scenario = random.Random(seed), experiments.scenario("bridge-art")
    for _ in range(60):
        columns = {"year": ["1995", "1998"], "group": ["FSWs", "clients"]}
        columns |= CLEAN[rng.choice(list(CLEAN))]
        named, expected = {}, [0.004, 500, 0.008, 750]
        if rng.random() < 0.3:
            columns |= {"this": ["0.05", "0.04"], "of": ["200", "100"]}
            named, expected = {"prevalence": "this", "tested": "of"}, [0.05, 200, 0.04, 100]
        others = rng.sample(list(UNRELATED), rng.randint(0, 4))
        others = rng.sample([*others, *list(columns)[4:]], len(others) + len(columns) - 4)
        columns = dict(list(columns.items())[:4]) | {
            name: columns.get(name) or rng.choices(UNRELATED[name], k=2) for name in others
        }
        lines = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        lines = [["HIV surveys, with 95% intervals"]] * rng.randint(0, 1) + lines
        lines += rng.choice([[], *EXTRAS])
        path = saved(lines, tmp_path, rng.random() < 0.3)
        table = read_surveys(path, scenario, Reading(columns=named)).table
        read = np.column_stack([table.positive / table.tested, table.tested]).ravel()
        assert read == pytest.approx(expected), lines
        assert set(table.measure) == {"prevalence"}, lines


@lenient
@pytest.mark.parametrize(
    ("above", "heading", "below", "share", "measure"),
    [
        ("Table 1. HIV prevalence (%)\n", "Value", "", 0.008, "prevalence"),
        ("", "Value", "Note: all values are percentages.\n", 0.008, "prevalence"),
        ("HIV incidence per 1 000 person-years\n", "Value", "", 0.0008, "incidence"),
        ("", "Incidence per 100,000", "", 0.000008, "incidence"),
        ("", "Prevalence ‰", "", 0.0008, "prevalence"),
        ("", "Prevalence", "Note: 85% responded.\n", 0.8, "prevalence"),
    ],
)
def test_a_unit_or_a_measure_counts_wherever_it_is_stated(
    above, heading, below, share, measure, tmp_path
):
    path = tmp_path / "data.csv"
    path.write_text(f'{above}year,group,"{heading}",N\n1995,FSWs,0.8,1000000\n{below}', "utf-8")
    assert (shares(path), table_of(path).measure.item()) == ([share], measure)


def test_a_workbook_is_read_as_its_author_sees_it(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.active
    sheet.append(["Year", "Group", "Positive", "Tested", "Positive"])
    for line in (
        [2005, "FSWs", 90, 300, 1],
        [None, "clients", 30, 300, 1],
        [2006, "FSWs", 1, 9, 1],
    ):
        sheet.append(line)
    sheet.merge_cells("A2:A3")
    sheet.row_dimensions[4].hidden = sheet.column_dimensions["E"].hidden = True
    book.save(tmp_path / "data.xlsx")
    with pytest.warns(UserWarning, match="the workbook hides them: row 4") as said:
        table = table_of(tmp_path / "data.xlsx")
    assert table[["year", "positive"]].to_numpy().tolist() == [[2005, 90], [2005, 30]]
    assert len(said) == 1


def test_a_year_and_a_size_can_be_given_for_a_file_without_them(tmp_path, as_json):
    (tmp_path / "data.csv").write_text("group,percent\nFSWs,20\n")
    flags = "--preview", "--year", 1995, "--tested", 300
    (row,) = as_json("fit", "bridge-art", tmp_path / "data.csv", *flags)["rows"]
    assert list(row.values()) == [1995, "FSWs", 0.2, 300, "prevalence"]


def test_sizes_and_counts_stand_beside_prevalence(tmp_path):
    (tmp_path / "data.csv").write_text(
        "year,group,measure,value,lower,upper,positive,tested\n"
        "1995,FSWs,prevalence,,,,60,300\n"
        '1995,FSWs,people,"1,200",900,"1,600",,\n'
        "1996,all,events:AIDS death,41,,,,\n"
        "1997,FSWs,infections,,,,12,\n"
    )
    table = table_of(tmp_path / "data.csv")
    assert (table.positive / table.tested).tolist() == [0.2, 1200, 41, 12]
    assert table.log_se[1] == pytest.approx(np.log(16 / 9) / 3.92, rel=1e-4)


@pytest.mark.parametrize("where", [None, {"place": "there"}])
def test_a_long_file_is_refused_unless_few_rows_are_kept(where, tmp_path):
    rows = "year,group,positive,tested,place\n" + "1995,FSWs,6,30,here\n" * 30_000
    (tmp_path / "data.csv").write_text(rows + "1996,FSWs,3,30,there\n")
    if where:
        assert shares(tmp_path / "data.csv", where=where) == [0.1]
    else:
        with pytest.raises(InputError, match="over 20,000 rows"):
            table_of(tmp_path / "data.csv")


def test_in_an_edge_list_times_are_never_people():
    with pytest.raises(InputError, match="the first looks like times"):
        experiments.scenario(DATA / "networks/time_first.toml")
    with pytest.warns(UserWarning) as said:
        experiments.show(DATA / "networks/edges_case.toml")
    assert any("'BOB' and 'Bob' were taken for two people" in str(own.message) for own in said)


@pytest.mark.parametrize(
    "dates", ["3 9 9 40", "2005/03/01 " * 4, "1104537600 " * 4, "3-Mar-05 " * 4, "20050301 " * 4]
)
def test_dates_with_no_heading_are_not_dropped_in_silence(dates, tmp_path):
    (tmp_path / "e.csv").write_text(
        "".join(f"a{i},b{i},{d}\n" for i, d in enumerate(dates.split()))
    )
    (warning,) = read_edge_list(tmp_path / "e.csv", Columns((1, 2)), labels=True).warnings
    assert "dates in 'column 3' are dropped" in warning
