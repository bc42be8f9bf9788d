"""Start/stop rows from `split_at` and `merge_changes`."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support.cohorts import COVARIATES, GRIDS, cohort, shuffled
from support.compare import assert_columns
from support.tiny import D, frame

Y = rs.Surv("t", "e")
PIECES = rs.Surv("stop", "event", entry="start", id="id")
SUBJECTS = frame(id=["p", "q"], t=[10, 4], e=[1, 0], dose=[1, 2])
INF = float("inf")


def merged(subjects=SUBJECTS, y=Y, **changes) -> pl.DataFrame:
    return rs.merge_changes(subjects, frame(**changes), y, id="id", time="day")


def test_split_by_hand():
    table = rs.split_at(frame(t=[5, 2, 1], e=[1, 1, 0], x=list("abc")), Y, [4, 2, 2, 0, 9])
    assert table.columns == ["id", "x", "start", "stop", "event"]
    assert table.rows() == [
        (0, "a", 0, 2, False),
        (0, "a", 2, 4, False),
        (0, "a", 4, 5, True),
        (1, "b", 0, 2, True),
        (2, "c", 0, 1, False),
    ]


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize("masses", [{}, {"counts": "count", "weights": "x3"}], ids=["", "masses"])
def test_splitting_changes_no_estimate(grid, entry, masses):
    data, y = cohort(300, grid=grid), rs.Surv("time", "event", entry=entry, id="id", **masses)
    table = rs.split_at(data.lazy(), y, [*data["time"][:5], *data["time"][5:9] * 1.01])
    pieces = rs.Surv("stop", "event", entry="start", id="id", **masses)
    assert table["id"].n_unique() == 300 < table.height
    assert_columns(rs.kaplan_meier(table, pieces).table, rs.kaplan_meier(data, y).table.to_dict())
    expected = rs.cox(data, y, COVARIATES).coefficients["estimate", "std_error"]
    assert_columns(rs.cox(table, pieces, COVARIATES).coefficients, expected.to_dict())


@pytest.mark.parametrize("cuts", [[], [1], [0, 1]])
def test_an_event_at_zero_survives(cuts):
    data = frame(t=[0, 0, 2, 3], e=[1, 0, 1, 0])
    table = rs.split_at(data, Y, cuts)
    assert_frame_equal(rs.kaplan_meier(table, PIECES).table, rs.kaplan_meier(data, Y).table)


def test_a_cut_within_tolerance_of_an_end_or_a_cut_makes_no_piece():
    data, y = frame(a=[0, 0.3, 0], t=[0.1 + 0.2, 1, 1]), rs.Surv("t", entry="a")
    assert rs.split_at(data, y, [0.3, 0.1 + 0.2])["id"].to_list() == [0, 1, 2, 2]
    exact = rs.Surv("t", entry="a", tolerance=0)
    assert rs.split_at(data, exact, [0.3, 0.1 + 0.2])["id"].to_list() == [0, 0, 1, 1, 2, 2, 2]
    assert rs.split_at(frame(t=[1e15 + 1]), rs.Surv("t"), 1e15).height == 2


@pytest.mark.parametrize(
    ("causes", "censored"),
    [
        (pl.Series([2, 0], dtype=pl.Int8), 0),
        (pl.Series(["death", "none"]), "none"),
        (pl.Series(["death", "none"], dtype=pl.Categorical), "none"),
        (pl.Series(["death", "none"], dtype=pl.Enum(["none", "death"])), "none"),
    ],
)
def test_competing_causes_stay_on_the_last_piece(causes, censored):
    y = rs.Surv.competing("t", "cause", censored=censored)
    event = rs.split_at(frame(t=[3, 3], cause=causes), y, 1)["event"]
    assert (event.to_list(), event.dtype) == (
        [censored, causes[0], censored, censored],
        causes.dtype,
    )


def test_split_dates_and_missing_rows():
    day = dt.date(2020, 1, 1)
    data = frame(start=[day, None, day], end=[dt.date(2020, 1, 15), day, None])
    y = rs.Surv.from_dates("start", "end", until=dt.date(2020, 1, 8), unit="weeks", missing="drop")
    table = rs.split_at(data, y, 0.5)
    assert table["id", "start", "stop"].rows() == [
        (0, 0, 0.5),
        (0, 0.5, 1),
        (2, 0, 0.5),
        (2, 0.5, 1),
    ]


@pytest.mark.parametrize(
    ("data", "y", "cuts", "words"),
    [
        (D.with_columns(stop=1), Y, 2, "'stop'"),
        (D.with_columns(id=1), Y, 2, "'id'"),
        (D, rs.Surv("t", entry="x", entry_inclusive=True), 2, "entry_inclusive"),
        (D, rs.Surv.interval("x", "t"), 2, "interval"),
        (D, Y, [-1], "cuts"),
        (D, rs.Surv("t", "z"), 2, "'z'"),
    ],
)
def test_split_refusals(data, y, cuts, words):
    with pytest.raises(rs.DataError, match=words):
        rs.split_at(data, y, cuts)


def test_merge_by_hand():
    table = merged(
        id=["p", "p", "p", "q", "q", "q", "p"],
        day=[7, 3, 10, -2, 0, 6, 3],
        dose=[None, 5, 9, 3, 4, 9, None],
        lab=[0.5, None, 9, 0.1, float("nan"), 9, 0.2],
    )
    assert table.columns == ["id", "dose", "start", "stop", "event", "lab"]
    assert table.rows() == [
        ("p", 1, 0, 3, False, None),
        ("p", 5, 3, 7, False, 0.2),
        ("p", 5, 7, 10, True, 0.5),
        ("q", 4, 0, 4, False, 0.1),
    ]


def test_merging_rebuilds_the_heart_data():
    heart = rs.datasets.load("heart").select("id", "transplant", "start", "stop", "event")
    subjects = heart.group_by("id", maintain_order=True).agg(
        transplant=0, t=pl.col("stop").max(), e=pl.col("event").max()
    )
    changes = heart.filter(transplant=1).select("id", "transplant", day="start")
    table = rs.merge_changes(subjects, changes, Y, id="id", time="day")
    assert_frame_equal(table, heart, check_dtypes=False)


@pytest.mark.parametrize("entry", [None, "entry"])
def test_every_piece_has_the_latest_earlier_value(entry):
    rng, data = np.random.default_rng(0), cohort(60).select("id", "entry", "time", "event")
    logs = {}
    for name in ("u", "v"):
        log = frame(id=rng.integers(0, 60, 200), day=rng.integers(-2, 14, 200))
        logs[name] = log.unique(maintain_order=True).with_row_index(name)
    y = rs.Surv("time", "event", entry=entry)
    table = rs.merge_changes(data, logs["u"], y, id="id", time="day")
    table = rs.merge_changes(shuffled(table), logs["v"], PIECES, id="id", time="day")
    assert_frame_equal(rs.risk_table(table, PIECES), rs.risk_table(data, y))
    for name, log in logs.items():
        history = log.sort("day").rows()
        for subject, start, stop, value in table["id", "start", "stop", name].rows():
            for time in (start + 0.5, stop):
                earlier = [new for new, who, day in history if who == subject and day < time]
                assert value == (earlier[-1] if earlier else None)


def test_shuffled_changes_find_their_subjects_among_many():
    ids = np.arange(10_000)
    subjects = shuffled(frame(id=ids, t=ids + 3, e=ids % 2))
    changes = shuffled(frame(id=ids.repeat(2), day=np.tile([1, 2], len(ids))))
    table = merged(subjects, **changes.with_columns(x=pl.col("id") * pl.col("day")).to_dict())
    assert table.height == 3 * len(ids)
    assert table["x"].fill_null(0).to_list() == (table["id"] * table["start"]).to_list()


def test_a_change_at_zero_does_not_reach_an_event_at_zero():
    subjects = SUBJECTS.with_columns(t=pl.Series([0, 4]))
    table = merged(subjects, id=["p", "q", "q"], day=[0, 0, -1], dose=[7, 8, 9])
    assert table["dose", "start", "stop"].rows() == [(1, -INF, 0), (9, -INF, 0), (8, 0, 4)]


def test_near_ties_form_no_chain():
    y = rs.Surv("t", "e", tolerance=0.1)
    pieces = rs.split_at(frame(t=[500], e=[1]), y, [100, 100.5, 101, 101.5, 102])
    assert pieces["start"].to_list() == [0, 100, 101, 102]
    table = merged(y=y, id=["p"] * 4, day=[1.5, 1.6, 1.7, 1.8], dose=[7, None, None, 8])
    assert table.filter(id="p")["start", "dose"].rows() == [(0, 1), (1.5, 7), (1.7, 8)]


def test_two_whole_numbers_are_not_tied_through_an_earlier_time():
    subjects, y = frame(id=["p"], t=[500], e=[1]), rs.Surv("t", "e", id="id", tolerance=0.1)
    assert rs.split_at(subjects, y, [99.5, 100, 101])["start"].to_list() == [0, 99.5, 101]
    table = merged(subjects, y, id=["p"] * 3, day=[99.5, 100, 101], dose=[7, 7, 8])
    assert table["start", "dose"].rows() == [(0, None), (99.5, 7), (101, 8)]


def test_changes_long_before_the_origin_and_after_the_exit():
    table = merged(id=["p", "q"], day=[-INF, INF], dose=[7, 8])
    assert table["dose"].to_list() == [7, 2]


def test_changes_follow_the_tolerance():
    subjects = SUBJECTS.with_columns(a=pl.Series([0.3, 0]), t=pl.Series([1.0, 0.1 + 0.2]))
    y = rs.Surv("t", "e", entry="a")
    assert merged(subjects, y, id=["p", "q"], day=[0.1 + 0.2, 0.3], dose=[7, 8])[
        "dose"
    ].to_list() == [7, 2]


@pytest.mark.parametrize(
    "day", [dt.date(2020, 1, 4), dt.datetime(2020, 1, 4), dt.timedelta(days=3), 3]
)
def test_dated_changes(day):
    subjects = frame(id=[1], begin=[dt.date(2020, 1, 1)], end=[dt.date(2020, 1, 11)], on=[False])
    table = merged(subjects, rs.Surv.from_dates("begin", "end"), id=[1], day=[day], on=[True])
    assert table.rows() == [(1, False, 0, 3, False), (1, True, 3, 10, True)]


def test_ids_of_several_columns_and_of_different_types():
    subjects = SUBJECTS.with_columns(
        pl.col("id").cast(pl.Enum(["q", "p"])), site=pl.lit(1, pl.Int8)
    )
    changes = frame(id=["q"], site=[1], day=[1], dose=[0.5])
    table = rs.merge_changes(subjects, changes, Y, id=["site", "id"], time="day")
    assert table["dose"].to_list() == [1, 2, 0.5]


@pytest.mark.parametrize(
    ("ids", "dtype"),
    [
        ([127, 124, -128], pl.Int8),
        ([-2, 1, 0], pl.Int64),
        ([5, 2, 2**64 - 1], pl.UInt64),
        ([2**64 - 1, 2**64 - 3, 0], pl.UInt64),
        ([10**9, 0, 7], pl.Int32),
    ],
)
def test_integer_ids_find_their_subjects_however_far_apart(ids, dtype):
    ids = pl.Series(ids, dtype=dtype)
    with pytest.warns(rs.DataWarning, match="1 of the changes.*row 0"):
        table = merged(SUBJECTS.with_columns(id=ids[:2]), id=ids[::-1], day=[1] * 3, dose=[9, 8, 7])
    assert table["dose"].to_list() == [1, 7, 2, 8]


def test_no_changes_a_repeated_change_and_a_dropped_change():
    assert merged(id=[], day=[], dose=[])["dose"].to_list() == [1, 2]
    assert merged(id=["p", "p"], day=[3, 3], dose=[5, 5])["dose"].to_list() == [1, 5, 2]
    y = rs.Surv("t", "e", missing="drop")
    assert merged(y=y, id=["p", None], day=[None, 3], dose=[5, 5])["dose"].to_list() == [1, 2]


def test_a_change_of_nobody_warns():
    with pytest.warns(rs.DataWarning, match="no subject.*row 1"):
        assert merged(id=["p", "r"], day=[3, 3], dose=[5, 6]).height == 3


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"day": [3, 3]}, "row 0 and row 1.*'dose'.*5 and 6.*id=p at time 3"),
        ({"day": [0.3, 0.1 + 0.2]}, "two different values"),
        ({"day": [-0.3, -0.1 - 0.2]}, "two different values"),
        ({"day": [-INF, -INF]}, "two different values"),
        ({"day": [3, None]}, "'day'.*row 1"),
        ({"day": ["3", "4"]}, "'day'.*String"),
        ({"day": [dt.date(2020, 1, 1)] * 2}, "from_dates"),
        ({"id": [1, 2]}, "'id'.*String.*Int64"),
        ({"dose": ["a", "b"]}, "'dose'.*Int64.*String"),
        ({"t": [1, 2]}, "'t'.*clashes"),
        ({"start": [1, 2]}, "'start'.*clashes"),
    ],
)
def test_merge_refusals(changes, words):
    with pytest.raises(rs.DataError, match=words):
        merged(**{"id": ["p", "p"], "day": [3, 4], "dose": [5, 6]} | changes)


def test_subjects_that_overlap_are_refused():
    with pytest.raises(rs.DataError, match="same id"):
        merged(pl.concat([SUBJECTS, SUBJECTS]), id=["p"], day=[3], dose=[5])


def test_splitting_keeps_the_number_at_risk_at_zero():
    trial = rs.datasets.load("veteran")
    pieces = rs.split_at(trial, rs.Surv("time", "status"), [90])
    for source in (pieces, rs.stream(pieces)):
        for estimate in (rs.kaplan_meier, rs.nelson_aalen):
            assert estimate(source, PIECES).at(0)["n_risk"].to_list() == [137]
    assert rs.life_table(pieces, PIECES, [0, 30]).table["n_enter"].to_list() == [137]


def test_a_first_measurement_at_zero_holds_at_zero():
    subjects = frame(id=range(5), t=[9, 7, 5, 8, 0], e=[1] * 5)
    table = merged(subjects, id=[*range(5), 0], day=[0] * 5 + [4], lab=range(6))
    assert table["id", "start", "stop", "lab"].rows() == [
        (0, -INF, 4, 0),
        (0, 4, 9, 5),
        (1, -INF, 7, 1),
        (2, -INF, 5, 2),
        (3, -INF, 8, 3),
        (4, -INF, 0, 4),
    ]


class TestSeveralTables:
    FIRST = frame(id=["p", "p", "q"], day=[2, 8, 1], dose=[3, 4, 5])
    SECOND = frame(id=["p", "q"], day=[5, 3], dose=[6, 7], lab=[0.5, 0.6])
    BOTH = pl.concat([FIRST, SECOND], how="diagonal")

    def merge(self, subjects, changes, y=Y):
        return rs.merge_changes(subjects, changes, y, id="id", time="day")

    def test_a_list_and_merging_in_turn_give_one_merge(self):
        expected = self.merge(SUBJECTS, self.BOTH)
        assert expected["dose"].to_list() == [1, 3, 6, 4, 2, 5, 7]
        assert_frame_equal(self.merge(SUBJECTS, [self.FIRST, self.SECOND.to_pandas()]), expected)
        for first, second in ((self.FIRST, self.SECOND), (self.SECOND, self.FIRST)):
            in_turn = self.merge(self.merge(SUBJECTS, first), second, PIECES)
            assert_frame_equal(in_turn, expected, check_column_order=False)

    def test_a_repeated_value_needs_the_list(self):
        starts = frame(id=["p"] * 2, day=[2, 6], dose=[5, 5])
        stops = starts.with_columns(pl.col("day") + 2, dose=0)
        assert self.merge(SUBJECTS[:1], [starts, stops])["dose"].to_list() == [1, 5, 0, 5, 0]
        with pytest.warns(rs.DataWarning, match=r"'dose' already changes.*both tables together"):
            self.merge(self.merge(SUBJECTS[:1], starts), stops, PIECES)

    def test_dated_tables(self):
        def dated(table, column, dtype=pl.Date):
            return table.with_columns(
                (pl.date(2020, 1, 1) + pl.duration(days=column)).cast(dtype).alias(column)
            )

        subjects, y = (
            dated(SUBJECTS, "t").with_columns(begin=pl.date(2020, 1, 1)),
            rs.Surv.from_dates("begin", "t", event="e"),
        )
        tables = [dated(self.FIRST, "day"), dated(self.SECOND, "day", pl.Datetime)]
        assert_frame_equal(self.merge(subjects, tables, y), self.merge(SUBJECTS, self.BOTH))
        with pytest.raises(rs.DataError, match="give them together"):
            self.merge(self.merge(subjects, tables[0], y), tables[1], PIECES)

    def test_a_clash_names_both_tables(self):
        with pytest.raises(rs.DataError, match=r"row 0 of changes\[0\] and row 0 of changes\[1\]"):
            self.merge(SUBJECTS, [self.FIRST, self.SECOND.with_columns(day=2)])
