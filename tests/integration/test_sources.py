"""Real databases and a real S3 server, all on this machine."""

import sqlite3
from contextlib import closing
from pathlib import Path

import boto3
import pandas as pd
import pytest
import sqlalchemy
from moto.server import ThreadedMotoServer
from support.loading import LEDGER, monthly, preview, series
from support.postgres import PASSWORD, free_port, postgres_server

from previsa.errors import SettingsError
from previsa.redaction import redact
from previsa.tasks.reading.sources import SourceError

SALES = monthly(**{"007": [1.125, 2.25, 3], "NA": [4, 5, 6]})
EXPECTED = {"007": [1.125, 2.25, 3], "NA": [4, 5, 6]}


@pytest.fixture(scope="module")
def postgres():
    with postgres_server() as url:
        engine = sqlalchemy.create_engine(url)
        SALES.to_sql("sales", engine, index=False, dtype={"quantity": sqlalchemy.Numeric(9, 3)})
        engine.dispose()
        yield url


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": "absent",
        "AWS_SHARED_CREDENTIALS_FILE": "absent",
        "NO_PROXY": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    for name in ("AWS_PROFILE", "AWS_ENDPOINT_URL_S3", "AWS_SESSION_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    yield boto3.Session().resource("s3").create_bucket(Bucket="erp")
    server.stop()


def test_a_query_on_sqlite_is_read_and_cannot_change_the_database():
    with closing(sqlite3.connect("erp.db")) as database:
        SALES.to_sql("sales", database, index=False)
    before = Path("erp.db").read_bytes()
    assert series(preview("sqlite:///erp.db", query="SELECT * FROM sales WHERE sku LIKE '%'")) == EXPECTED
    for query in ("DROP TABLE sales", "SELECT * FROM nothing", None):
        with pytest.raises(SettingsError, match="--query"):
            preview("sqlite:///erp.db", query=query)
    assert Path("erp.db").read_bytes() == before
    with pytest.raises(SettingsError, match="no file"):
        preview("sqlite:///absent.db", query="SELECT 1")
    assert not Path("absent.db").exists()


def test_a_query_on_postgresql_is_stored_without_its_password(postgres):
    query = "SELECT sku, month::date, quantity FROM sales WHERE sku LIKE '%';"
    history = preview(postgres.replace("+psycopg", ""), query=query, decimal=",", store=True)
    assert series(history) == EXPECTED
    assert "previsa:***@127.0.0.1" in history.output.tables["loads"]["source"][0]
    assert not any(PASSWORD.encode() in path.read_bytes() for path in LEDGER.rglob("*") if path.is_file())


def test_no_failure_of_postgresql_shows_the_password(postgres):
    failures = [
        (postgres, "SELECT nothing FROM sales", SettingsError),
        (postgres, "DROP TABLE sales", SettingsError),
        (postgres.replace(PASSWORD, PASSWORD + "-wrong"), "SELECT 1", SourceError),
        (postgres.replace(PASSWORD, f"a b/{PASSWORD}"), "SELECT 1", SourceError),
        (postgres.replace(PASSWORD, f"a@{PASSWORD}"), "SELECT 1", SettingsError),
        (
            postgres.replace("/postgres", "/absent").replace("/absentql", "/postgresql"),
            "SELECT 1",
            SourceError,
        ),
        (postgres.replace("psycopg", "absent"), "SELECT 1", SettingsError),
    ]
    for url, query, kind in failures:
        with pytest.raises(kind) as failure:
            preview(url, query=query)
        assert PASSWORD not in str(failure.value)
        assert failure.value.__cause__ is None


def test_a_file_and_a_folder_are_read_from_s3(bucket):
    bucket.put_object(Key="sales/1.csv", Body=SALES[:3].to_csv(index=False).encode())
    bucket.put_object(Key="sales/2.parquet", Body=SALES[3:].to_parquet())
    bucket.put_object(Key="sales/_SUCCESS", Body=b"")
    assert series(preview("s3://erp/sales/")) == EXPECTED
    assert series(preview("s3://erp/sales/2.parquet")) == {"NA": EXPECTED["NA"]}
    with pytest.raises(SettingsError, match="There is no file s3://erp/other"):
        preview("s3://erp/other.csv")


def test_a_partitioned_folder_gives_its_folder_names_as_columns():
    pd.concat([SALES.assign(store="New York"), SALES.assign(store="007")]).to_parquet(
        "lake", partition_cols="store"
    )
    found = series(preview("lake"))
    assert found == {f"{sku}/{store}": EXPECTED[sku] for sku in EXPECTED for store in ("New York", "007")}


@pytest.mark.parametrize(
    "text",
    [
        "postgresql://me:hunter2@db/erp",
        "postgresql://me@firm:a hunter2/@x@db:5432/erp",
        "Cannot reach mysql+pymysql://me:hunter2@db now",
        "postgresql://db/erp?sslmode=require&password=hunter2",
        "mssql+pyodbc:///?odbc_connect=SERVER%3Ddb%3BPWD%3Dhunter2",
        "https://store/sales.csv?X-Amz-Signature=hunter2",
    ],
)
def test_a_password_is_masked_wherever_a_url_holds_it(text):
    assert "hunter2" not in redact(text)
    assert redact(text).startswith(text[:12])
