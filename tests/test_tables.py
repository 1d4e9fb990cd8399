"""Observations and outputs are read as they were saved, or refused with the cause."""

import datetime
import random
from pathlib import Path

import numpy as np
import pytest

from raypso import InputError
from raypso.calibration.from_files import load_observations
from raypso.calibration.from_output import residuals_in
from raypso.config.observations import parse_observations

NAN = np.nan
PLAIN = "t,flow\n1,1.5\n2,-0.25\n3,1234.5\n"
FLOWS = [1.5, -0.25, 1234.5]


def observations(text, **source):
    Path("a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_observations(parse_observations({"file": "a.csv"} | source))


def read(text, **source):
    (series,) = observations(text, **source).series
    return series


def residuals(output, measured=PLAIN, **source):
    (group,) = observations(measured, **source).groups
    return np.concatenate(list(residuals_in(output.encode(), group))).tolist()


SAME_TABLE = [
    PLAIN,
    "t;flow\r\n1;1,5\r\n2;-0,25\r\n3;1.234,5\r\n;\r\n",
    "sep=;\nDaily flow;\n\nT;Flow (m3/s)\n-;m3/s\n1;1,5\n\n2;\u22120,25\n3;1 234,5\nMean;x\n",
    't\tflow\r1\t1.5\r2\t-.25\r3\t"1,234.5"\r',
    '"t","flow"\n"1","1,5"\n"2","-0,25"\n"3","1234,5"',
    "t and flow\n t    flow\n--- -----\n 1  1.5D+00\n 2 -2.5d-1 ! low\n 3  1.2345+003\n END\n",
    "t flow\n1.000 1.500E+00\n2.000-2.500E-01\n3.000 1.2345E+03\n",
    "# t flow\n1 1.5\n# pause\n2 -0.25\n3 1234.5\n",
    '"t" "flow"\n"1" 1 1.5\n"2" 2 -0.25\n"3" 3 1234.5\n',
    "| t | flow |\n|---|---|\n| 1 | 1.5 |\n| 2 | -0.25 |\n| 3 | 1234.5 |\n",
    ",t,note,flow\n0,1,ok,1.5\n1,2,,-0.25\n2,3,a b,1234.5\n",
    "t  water level  flow\n1  3  1.5\n2  4  -0.25\n3  5  1234.5\n",
    "t flow\n1 1,5\nt flow\n2 -0,25\n3 1234,5\n",
    "t,flow\n1,1.5\n2,-0.25,E\n3,1234.5\n",
    "t   rain    flow\n1    0.5     1.5\n2          -0.25\n3     12  1234.5\n",
    "station,12\nlat,45.2\nt,flow\n1,1.5\n2,-0.25\n3,1234.5\n\x1a",
]


@pytest.mark.parametrize("text", SAME_TABLE)
def test_the_same_table(text):
    series = read(text, key="t", columns="flow")
    assert (series.keys.values.tolist(), series.observed.tolist()) == ([1, 2, 3], FLOWS)
    assert residuals(text, key="t") == residuals(text, columns="flow") == [0, 0, 0]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("débit", e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman")]
    + [("расход", "cp1251"), ("流量", "cp932")],
)
def test_encodings(name, encoding):
    assert (
        read(PLAIN.replace("flow", name).encode(encoding), columns=name).observed.tolist() == FLOWS
    )


@pytest.mark.parametrize(
    "text",
    ["1,1.5\n2,-0.25\n3,1234.5", "Run 7\n1;1,5\n2;-0,25\n3;1234,5", "1 1,5\n2 -0,25\n3 1234,5"],
)
def test_columns_by_number(text):
    assert read(text, key=1).observed.tolist() == FLOWS
    assert residuals(text, key="t") == [0, 0, 0]


@pytest.mark.parametrize("text", ["1.5\n-0.25\n1234.5", "flow\n1,5\n-0,25\n1234,5\n"])
def test_a_single_column(text):
    assert read(text).observed.tolist() == FLOWS
    assert residuals(f"starting\n{text}\ndone", columns="flow") == [0, 0, 0]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%y", "%d %B %Y",
        '"%b %d, %Y"', "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p",
    ],
)  # fmt: skip
def test_dates_match_in_any_spelling(spelling):
    days = [datetime.datetime(2021, 3, day) for day in (11, 12, 13)]
    spelt, iso = (
        "t,flow\n" + "".join(f"{day:{form}},{day.day}\n" for day in order)
        for form, order in ((spelling, days), ("%Y-%m-%d", days[::-1]))
    )
    assert residuals(spelt, iso, key="t") == residuals(iso, spelt, key="t") == [0, 0, 0]


@pytest.mark.parametrize(
    ("output", "key"),
    [
        ("t flow\n2021-03-01 06:00 7\n2021-03-01 12:00 8", "t"),
        ("day hour flow\n01.03.2021 6:00 7\n01.03.2021 12:00 8", ["day", "hour"]),
        ("y m d h flow\n2021 3 1 6 7\n2021 3 1 12 8", ["y", "m", "d", "h"]),
        ("t,flow\n44256.25,7\n44256.5,8", "t"),
    ],
)
def test_times_of_day(output, key):
    assert residuals(output, "t,flow\n2021-03-01T12:00,5", key="t", output_key=key) == [3]


def test_keys_of_text_and_of_several_columns():
    measured = "well,t,h\nB,1,4\nA,1,3\nB,1,6\n"
    assert residuals("well t h\nA 1.0 3\nA 2.0 9\nB 1.0 5", measured, key=["well", "t"]) == [
        1,
        0,
        -1,
    ]


def test_a_key_may_be_rounded_but_not_wrong():
    measured = "t,flow\n0.3333,1\n0.6667,1\n"
    assert residuals("t flow\n0.33333334 2\n0.5 9\n0.66666669 3", measured, key="t") == [1, 2]
    with pytest.raises(ValueError, match=r"no row for 0\.6667"):
        residuals("t flow\n0.33333334 2\n0.5 9\n0.666 3", measured, key="t")


@pytest.mark.parametrize(
    "gap", ["", "NA", "nan", "#N/A", "-", "-9999", "-8888", "-9.99", "-99.9", "9.96921e36"]
)
def test_gaps(gap):
    found = observations(f"t,flow\n1,1.5\n2,{gap}\n3,800\n", key="t")
    np.testing.assert_equal(found.series[0].observed, [1.5, NAN, 800])
    assert len(found.notes) == gap[-1:].isdigit()
    assert residuals("t,flow\n1,2\n3,800", f"t,flow\n1,1.5\n2,{gap}\n3,800", key="t") == [0.5, 0]


def test_missing_says_what_is_a_gap():
    text = "t,flow\n1,-9999\n2,-1\n3,M\n4,2\n"
    np.testing.assert_equal(read(text, key="t", missing=[-1, "M"]).observed, [-9999, NAN, NAN, 2])
    np.testing.assert_equal(
        read(text.replace("-1", "1"), key="t", missing="M").observed, [NAN, 1, NAN, 2]
    )
    assert read("t,flow\n1,-99\n2,-80\n3,20", key="t").observed[0] == -99


def test_where_chooses_rows():
    text = "site,kind,t,flow\nA,1,1,5\nB,1,1,6\nB,2,1,7\nB,1.0,2,8\n"
    assert read(text, key="t", where={"site": "B", "kind": 1}).observed.tolist() == [6, 8]


def test_daily_readings_match_their_day():
    measured = "t,flow\n2021-03-01 09:00,1\n2021-03-02 09:00,1\n"
    assert residuals("t flow\n2021-03-01 2\n2021-03-02 3", measured, key="t") == [1, 2]


def test_only_the_rows_that_are_used_must_be_numbers():
    assert residuals("t flow\n1 *****\n2 -0.25\n3 1234.5", key="t", warm_up=1) == [0, 0]


def test_the_period():
    text = "t,flow\n" + "".join(f"2021-03-0{day} 12:00,{day}\n" for day in range(1, 6))
    for options, expected in (
        ({"warm_up": 3}, [4, 5]),
        ({"start": datetime.date(2021, 3, 2), "end": "2021-03-03"}, [2, 3]),
    ):
        series = read(text, key="t", **options)
        assert series.observed[series.used].tolist() == expected


def test_sigma_and_weights():
    text, output = "t,a,b,e\n1,10,20,4\n2,10,20,0\n", "t,a,b\n1,11,22\n2,11,22\n"
    assert residuals(output, text, key="t", columns=["a", "b"], sigma=[0.5, "5%"]) == [2, 2, 2, 2]
    assert residuals(output, text, key="t", weights="e") == [2, 4]


@pytest.mark.parametrize(
    ("text", "source", "cause"),
    [
        ("t,flow\n01/02/2021,1\n02/02/2021,2", {}, "line 2: '01/02/2021' can be read in several"),
        ("t,flow\n2021-02-28,1\n2021-02-30,2", {}, "line 3: there is no date"),
        ("t\tflow\n1\t1,234\n2\t987", {}, "line 2: 1,234 may be a fraction or thousands"),
        ("t;flow\n1;1.234\n2;987", {}, "line 2: 1.234 may be a fraction or thousands"),
        ("t;flow\n1;1,5\n2;2.5", {}, "line 3: '2.5' does not have the table's decimal mark"),
        ("t,flow\n1,1,5\n2,2,5", {}, "line 2: has 3 cells where 2"),
        ("t flow rain\n1 2 3\n2 3\n3 4 5", {}, "line 3: has 2 cells where 3"),
        ("t,flow\n1,2\n2,<0.1", {}, "line 3: '<0.1' is not a number"),
        ("t,flow\n1,2\nsensor swapped\n2,3", {}, "line 3: 'sensor swapped' is not a row"),
        ("t,flow\n1,2\n,3", {}, "line 3: has no key"),
        ("t,flow\n1,2\n2,9999\n3,3", {}, "line 3: 9999 may mark a gap"),
        ("t,flow\n1,-1\n2,-1\n3,-1\n4,0.5", {}, "line 2: -1 may mark a gap"),
        ("t,flow\n2,1\n1,2", {"warm_up": 1}, "warm_up: would leave out the latest"),
        (PLAIN, {"where": {"t": 7}}, "no row is left with t = 7"),
        ("t,flow,flow\n1,2,3", {}, "2 columns called 'flow'"),
        ("t,flw\n1,2", {}, "no column 'flow'; its columns are t, flw"),
        ("1,2.5\n2,3", {}, "no header"),
        ("t,flow\n1,0", {"sigma": "5%"}, "line 2: sigma is 0"),
        (PLAIN, {"warm_up": 3}, "no observation of flow is left"),
        (PLAIN, {"start": "2021-01-01"}, "start: dates such as 2021-01-01 cannot be compared"),
        (b"PK\x03\x04", {}, "workbook"),
        ("", {}, "is empty"),
    ],
)
def test_refusals(text, source, cause):
    with pytest.raises(InputError, match=cause):
        read(text, key="t", columns="flow", **source)


def test_an_option_settles_what_is_ambiguous():
    assert read("t\tflow\n1\t1,234\n2\t987", key="t", decimal=".").observed[0] == 1234
    assert read("t\tflow\n1\t1,234\n2\t987", key="t", decimal=",").observed[0] == 1.234
    assert (
        read("t,flow\n01/02/2021,1", key="t", date_format="%m/%d/%Y").keys.text(0) == "2021-01-02"
    )
    with pytest.raises(InputError, match="one number or several"):
        read("1,5\n2,5")
    assert read("1,5\n2,5", decimal=",").observed.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("output", "key", "cause"),
    [
        ("t,flow\n1,1\n2,2\nERROR: diverged", "t", "no row for 3; its keys run from 1 to 2"),
        ("t,flow\n1,1\n2,2", None, "has 2 values for 3 observations"),
        ("t,flow\n0,1\n1,1\n2,2\n3,3", None, "has 4 values for 3 observations"),
        ("t,flow\n1,1\n2,2\n3,3\n3,4", "t", "more than one row for 3"),
        ("t flow\n1 1\n2 2\n3 ******", "t", "too wide for its field"),
        ("t,rain\n1,1\n2,2\n3,3", "t", "no column 'flow'"),
        ("rain\n1\n2\n3", "t", "no column 't'"),
        ("t flow\n1 1\n2 2\nt rain\n3 3", "t", "no row for 3"),
        ("t,flow\n", "t", "no rows"),
    ],
)
def test_an_incomplete_output_is_refused(output, key, cause):
    with pytest.raises(ValueError, match=cause):
        residuals(output, columns="flow", **({"key": key} if key else {}))


def test_any_damage_gives_numbers_or_a_refusal():
    rng, accepted = random.Random(1), 0
    for _ in range(300):
        data = bytearray(rng.choice(SAME_TABLE).encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.randrange(3)] = rng.choice(
                [b"", rng.randbytes(1), b",", b'"', b"\n"]
            )
        try:
            observations(bytes(data), **rng.choice([{}, {"key": 1}, {"key": "t"}]))
            accepted += 1
        except InputError as error:
            assert "a.csv: " in str(error)
    assert 50 < accepted < 250
