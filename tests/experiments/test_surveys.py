"""Survey files, as spreadsheets save them."""

import numpy as np
import pytest

import experiments
from experiments.inputs.surveys import read_surveys
from odes import InputError


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **renamed):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_surveys(
            tmp_path / "data.csv", experiments.scenario("bridge-art"), renamed
        ).table

    return run


@pytest.mark.parametrize(
    "text",
    [
        "year,group,positive,tested\n1993,FSWs,150,1200\n",
        'Surveys\n\n Year ,GROUP,Positive,Tested,notes\r\n1993.0, fsw ,150,"1,200",x\r\n,,,,\r\n',
        "year;group;percent;tested\n1993;FSW;12,5;1.200\n",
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
    ("rows", "words"),
    [
        ("1993,women,1,10,", "line 2: unknown group 'women'.*--group"),
        ("1993,FSW,11,10,", "positive, 11, is above tested"),
        ("1893,FSW,1,10,", "1893 is outside the run"),
        ("1993-94,FSW,1,10,", "year = '1993-94'"),
        ("1993,FSW,,100,12,5", "decimal comma"),
        ("1993,FSW,,100,125", "above 100%"),
        ("1993,FSW,1.5,10,", "whole number"),
        ("1993,FSW,-1,10,", "0 or more"),
        ("", "no surveys"),
    ],
)
def test_a_fault_is_named(read, rows, words):
    with pytest.raises(InputError, match=words):
        read(f"year,group,positive,tested,percent\n{rows}\n")
