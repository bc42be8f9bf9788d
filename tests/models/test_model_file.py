"""Model files: the round trip, atomic saving, and a named refusal for each kind of bad file."""

import contextlib
import json
import os
import pickle
import random
import stat
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import riskset as rs
from support import saved_models
from support.models import MODELS, each_model, main_score, model_of, rows_of
from support.tiny import D

Y = rs.Surv("t", "e")
TEXT = saved_models.path_of("v1-cox-compact").read_text()
COX, BASELINE = "model.kind.cox", "model.kind.cox.baselines.0"
ABSENT = object()


@pytest.fixture(scope="module")
def model():
    return rs.model_from_json(TEXT)


def edited(path: str, value) -> str:
    """TEXT with another value at a dotted path."""
    document = parent = json.loads(TEXT)
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in keys:
        parent = parent[key]
    if value is ABSENT:
        del parent[last]
    else:
        parent[last] = value
    return json.dumps(document)


@each_model
def test_the_round_trip_is_exact(name, tmp_path):
    model, rows = model_of(name), rows_of(name)
    model.save(tmp_path / "model.json")
    for copy in (rs.load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert (type(copy), repr(copy), copy.to_json()) == (
            type(model),
            repr(model),
            model.to_json(),
        )
        for at in (30, "time"):
            score = getattr(copy, MODELS[name].method)(at, unknown="null")
            expected = rows.select(main_score(name, at, unknown="null"))
            assert_frame_equal(rows.select(score), expected, check_exact=True)


def test_every_float_survives():
    rng = random.Random(0)
    floats = [5e-324, -0.0, 1.7976931348623157e308, 0.1 + 0.2, 2.2250738585072011e-308]
    floats += [rng.random() * 10.0 ** rng.randint(-300, 300) for _ in range(5)]
    text = rs.model_from_json(edited(f"{COX}.coefficients", floats)).to_json()
    assert repr(json.loads(text)["model"]["kind"]["cox"]["coefficients"]) == repr(floats)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_file_that_an_editor_saved_again(encoding, tmp_path):
    text = json.dumps(json.loads(TEXT), indent=2, sort_keys=True).replace("\n", "\r\n") + "\r\n"
    (tmp_path / "model.json").write_bytes(text.encode(encoding))
    assert rs.load_model(tmp_path / "model.json").to_json() == TEXT
    assert rs.model_from_json(text.encode(encoding)).to_json() == TEXT


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_and_no_other(step, model, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    (path := tmp_path / "model.json").write_text("old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="full"):
        model.save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_a_reader_sees_only_whole_files(model, tmp_path):
    other, path = rs.cox(D, Y, "x").model, tmp_path / "model.json"
    model.save(path)
    with ThreadPoolExecutor(2) as pool:
        saves = [pool.submit(one.save, path) for one in [other, model] * 10]
        seen = {path.read_text()}
        while not all(save.done() for save in saves):
            seen.add(path.read_text())
    assert [save.exception() for save in saves] == [None] * 20
    assert seen <= {TEXT, other.to_json()}


@pytest.mark.skipif(os.name != "posix", reason="links, modes and pipes")
def test_saving_keeps_links_modes_and_pipes(model, tmp_path):
    path, link, pipe = (tmp_path / name for name in ("model.json", "link", "pipe"))
    path.touch(0o600)
    link.symlink_to(path)
    model.save(link)
    assert (link.is_symlink(), stat.S_IMODE(path.stat().st_mode), path.read_text()) == (
        True,
        0o600,
        TEXT,
    )
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        model.save(pipe)
        assert (pipe.is_fifo(), reader.read()) == (True, TEXT)


def test_save_refuses_what_load_would(tmp_path):
    term = "x"
    for _ in range(30):
        term = rs.interaction(term, "x")
    with pytest.raises(rs.ModelFileError, match=r"cannot be saved.*nesting"):
        rs.cox(D, Y, term).model.save(tmp_path / "model.json")
    assert list(tmp_path.iterdir()) == []


def factor(levels: int) -> dict:
    return {"type": "categorical", "column": "g", "levels": list(range(levels)), "reference": 0}


def product(left: dict, right: dict) -> dict:
    return {"type": "interaction", "left": left, "right": right}


REFUSALS = {
    "not a riskset model": [
        "",
        "time,event\n1,0\n",
        "[1, 2]",
        '{"learner": {"attributes": {}, "version": [2, 0]}}',
        pickle.dumps({"format": "riskset.model"}),
        edited("format", "other.model"),
    ],
    "newer.*Upgrade": [edited("version", 3), '{"format": "riskset.model", "version": 7, "new": 1}'],
    "is damaged": [
        TEXT[:-1],
        TEXT[:9],
        TEXT + TEXT,
        TEXT.replace('"tolerance":', '"tolerance":0,"tolerance":'),
        TEXT.replace('"unit":', '"unit":"days","unit":'),
        TEXT.replace("1e-12", "1e999"),
        TEXT.replace("adeno", "\ud800"),
        *(edited("version", value) for value in (0, "1", 1.5, ABSENT)),
        edited("extra", 1),
        edited("model.kind", {"forest": {}}),
        edited(f"{COX}.only_at", ABSENT),
        edited(f"{COX}.coefficients.0", float("nan")),
        edited(f"{COX}.coefficients.0", "__import__('os')"),
        edited(f"{BASELINE}.uncertainty", ABSENT),
        edited("inputs.unit", "ages"),
        edited("inputs.offset", ABSENT),
        edited("inputs.terms.0.type", "python"),
        edited("inputs.terms.1.levels.0", 1),
    ],
    "is inconsistent": [
        edited("model.tolerance", 1),
        edited(f"{COX}.coefficients.0", ABSENT),
        edited(f"{COX}.covariance.0", -1),
        edited(f"{COX}.covariance.1", 9),
        edited(f"{COX}.only_at", []),
        edited(f"{COX}.baselines", []),
        edited(BASELINE, ABSENT),
        edited(f"{BASELINE}.time.0", 100),
        edited(f"{BASELINE}.time.0", -1),
        edited(f"{BASELINE}.log_hazard.0", ABSENT),
        edited(f"{BASELINE}.follow_up", 1),
        edited(f"{BASELINE}.uncertainty", None),
        edited(f"{BASELINE}.uncertainty.mean.0", ABSENT),
        edited("inputs.terms.2", ABSENT),
        edited("inputs.terms.0.knots.0", 60),
        edited("inputs.terms.1.reference", 4),
        edited("inputs.terms.1.levels.0", "large"),
        edited("inputs.strata.levels.0", [True, 0]),
        edited("inputs.strata.levels.0", [True]),
        edited("inputs.causes", [1]),
    ],
    "over the limit": [
        "[" * 100_000,
        edited("inputs", json.loads("[" * 32 + "]" * 32)),
        edited("inputs.terms", [factor(1)] * 5001),
        edited("inputs.terms", [factor(5002)]),
        edited("inputs.terms", [product(factor(1), product(factor(5000), factor(5000)))]),
    ],
}


@pytest.mark.parametrize(
    ("reason", "text"),
    [
        pytest.param(reason, text, id=f"{reason}-{place}")
        for reason, texts in REFUSALS.items()
        for place, text in enumerate(texts)
    ],
)
def test_a_bad_file_is_refused_with_its_kind_of_fault(reason, text):
    with pytest.raises(rs.ModelFileError, match=reason):
        rs.model_from_json(text)


def test_a_file_over_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "model.json").open("wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(rs.ModelFileError, match="size is over the limit"):
        rs.load_model(tmp_path / "model.json")


def test_brackets_in_labels_are_no_nesting():
    text = TEXT.replace("adeno", '\\"' + "[" * 99)
    assert rs.model_from_json(text).to_json() == text


ODD = [
    None,
    True,
    0,
    -1,
    1,
    2**53,
    10**30,
    1e308,
    -1e308,
    1e299,
    5e-324,
    "",
    "\0",
    "*",
    [],
    {},
    [[]],
]


def mutate(text: str, rng: random.Random) -> bytes:
    if rng.random() < 0.25:
        content, place = bytearray(text.encode()), rng.randrange(len(text))
        content[place : place + rng.choice([0, 1, 1, 9, 10**6])] = rng.randbytes(rng.randrange(2))
        return bytes(content)
    document = json.loads(text)
    parent, key = document, rng.choice(["inputs", "model"])
    while parent[key] and isinstance(parent[key], dict | list) and rng.random() < 0.93:
        parent = parent[key]
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
    if rng.random() < 0.15:
        del parent[key]
    else:
        parent[key] = rng.choice(ODD)
    return json.dumps(document).encode()


@pytest.mark.parametrize("name", saved_models.NAMES)
def test_a_mutated_file_is_refused_or_works(name):
    rng, text = random.Random(name), saved_models.path_of(name).read_text()
    rows, calls = saved_models.recorded(name)
    loaded = 0
    for _ in range(int(os.environ.get("RISKSET_MUTATIONS", 150))):
        try:
            model = rs.model_from_json(mutate(text, rng))
        except rs.ModelFileError:
            continue
        loaded += 1
        assert rs.model_from_json(model.to_json()).to_json() == model.to_json()
        assert repr(model)
        data = rows.hstack(
            [pl.Series(c, [1.0] * len(rows)) for c in model.columns if c not in rows]
        )
        for call in rng.sample(calls, min(2, len(calls))):
            # A model may now be compact, or lack the cause that is asked for.
            with contextlib.suppress(rs.DataError):
                arguments = call["arguments"] | {"unknown": "null"}
                scores = saved_models.score(model, data, call["method"], arguments)
                for values in scores.values():
                    assert pl.Series(values, dtype=pl.Float64).is_finite().all()
                assert all(0 <= (value or 0) <= 1 for value in scores.get("survival", []))
    assert loaded


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give files away")
def test_saving_keeps_the_owner_and_group(tmp_path):
    (path := tmp_path / "model.json").touch()
    os.chown(path, 1234, 5678)
    model_of("weibull").save(path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


@pytest.mark.skipif(os.name != "posix", reason="needs folders that can be opened")
def test_saving_syncs_the_file_and_then_its_folder(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    model_of("weibull").save(tmp_path / "model.json")
    assert synced == [(tmp_path / "model.json").stat().st_ino, tmp_path.stat().st_ino]


@pytest.mark.parametrize(
    "change",
    [
        {"decimals": ["x1"]},
        {"decimals": ["group"]},
        {"decimals": None},
        {"event": [1]},
        {"more": 1},
    ],
)
def test_the_fields_of_version_2_are_checked(change):
    document = json.loads(model_of("cox with a slope for each level").to_json())
    with pytest.raises(rs.ModelFileError):
        rs.model_from_json(json.dumps(document | {"inputs": document["inputs"] | change}))


def test_a_file_takes_the_earliest_version_that_holds_it():
    assert json.loads(model_of("weibull").to_json())["version"] == 1
    document = json.loads(model_of("cox with a slope for each level").to_json())
    del document["inputs"]["event"], document["inputs"]["decimals"]
    with pytest.raises(rs.ModelFileError, match="reference"):
        rs.model_from_json(json.dumps(document | {"version": 1}))
