"""SQL in a real PostgreSQL: a private cluster in a temporary folder, on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import polars as pl
import psycopg
import pytest

from support import sql
from support.keys import KEYS
from support.models import each_model

TYPES = {
    pl.Float64: "float8",
    pl.Int64: "bigint",
    pl.Boolean: "boolean",
    pl.String: "text",
    pl.Date: "date",
    pl.Float32: "real",
    pl.Int16: "smallint",
    pl.Decimal: "numeric",
    pl.Datetime: "timestamp",
    pl.Duration: "interval",
    pl.Time: "time",
}


def program(name: str) -> str:
    """Debian keeps the server's programs off the path."""
    found = shutil.which(name) or max(
        Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None
    )
    assert found, "PostgreSQL is not installed; `make test-integration` installs it"
    return str(found)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def database():
    # The server refuses to run as root.
    user = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:

        def run(name: str, *arguments: str) -> None:
            subprocess.run(
                [program(name), "-D", "data", *arguments], cwd=folder, user=user, check=True
            )

        password, port = secrets.token_hex(), free_port()
        Path(folder, "password").write_text(password)
        if user:
            shutil.chown(folder, user)
            shutil.chown(Path(folder, "password"), user)
        run(
            "initdb",
            "-U",
            "test",
            "-A",
            "scram-sha-256",
            "--pwfile=password",
            "-E",
            "UTF8",
            "--no-locale",
            "--no-sync",
        )
        settings = f"-p {port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        run("pg_ctl", "-l", "log", "-o", settings, "--wait", "start")
        try:
            with psycopg.connect(
                host="127.0.0.1",
                port=port,
                user="test",
                password=password,
                dbname="postgres",
                autocommit=True,
            ) as connection:
                yield connection
        finally:
            run("pg_ctl", "--mode=immediate", "--wait", "stop")


@pytest.fixture
def evaluate(database):
    def evaluate(rows: pl.DataFrame, expressions: list[str]) -> list[tuple]:
        rows = rows.with_row_index("place").cast({"place": pl.Int64})
        columns = [
            f"{psycopg.sql.Identifier(name).as_string(database)} {TYPES[type(dtype)]}"
            + "tz" * bool(getattr(dtype, "time_zone", None))
            for name, dtype in rows.schema.items()
        ]
        with database.transaction(force_rollback=True), database.cursor() as cursor:
            cursor.execute(f"CREATE TABLE t ({', '.join(columns)})")
            with cursor.copy("COPY t FROM STDIN") as copy:
                for row in rows.iter_rows():
                    copy.write_row(row)
            return cursor.execute(
                f"SELECT {', '.join(expressions)} FROM t ORDER BY place"
            ).fetchall()

    return evaluate


@each_model
def test_postgres_gives_the_same_scores(name, evaluate):
    sql.assert_same_scores(name, "postgres", evaluate)


@each_model
def test_each_row_at_its_own_time(name, evaluate):
    sql.assert_same_scores_at_own_times(name, "postgres", evaluate)


def test_bad_times_give_null(evaluate):
    sql.assert_bad_times_give_null("postgres", evaluate)


def test_a_compact_model_answers_at_its_times(evaluate):
    sql.assert_a_compact_model_answers_at_its_times("postgres", evaluate)


def test_the_most_steps_can_be_read(evaluate):
    sql.assert_the_most_steps_can_be_read("postgres", evaluate)


def test_nul_in_a_label(evaluate):
    sql.assert_nul_in_a_label_is_harmless("postgres", evaluate)


@pytest.mark.parametrize("kind", KEYS)
@pytest.mark.parametrize("style", ["ISO", "SQL, DMY", "German"])
def test_equal_keys_match_under_any_settings(kind, style, database, evaluate):
    with database.transaction(force_rollback=True):
        database.execute(f"SET LOCAL DateStyle = '{style}'; SET LOCAL TimeZone = 'Asia/Tokyo'")
        if style != "ISO":
            database.execute("SET LOCAL IntervalStyle = 'sql_standard'")
        dtypes = [dtype for dtype in KEYS[kind][1] if dtype.base_type() in TYPES]
        sql.assert_equal_keys_match(kind, "postgres", evaluate, dtypes)


def test_text_may_stand_for_a_number(evaluate):
    sql.assert_text_may_stand_for_a_number("postgres", evaluate)
