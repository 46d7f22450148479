"""GraphFrames, Delta Lake, Iceberg, Hive and S3, each on a Spark that has its real jars."""

import os
import re

import pytest

from tests.deployment.support import SUITES, jars, python_of, run_suite
from tests.servers import free_port, run, serving

pytestmark = pytest.mark.slow


def test_graphframes(tmp_path):
    run_suite(tmp_path, SUITES / "graphframes_jar.py", settings={"spark.jars": jars("graphframes")})


@pytest.mark.parametrize(
    ("suite", "session", "environment"),
    [
        ("delta_tables", "classic", "delta"),
        ("delta_tables", "classic", "delta-3.3"),
        ("databricks_examples", "serverless", "delta"),
    ],
)
def test_delta_lake(suite, session, environment, tmp_path):
    python = python_of(environment)
    settings = {
        "spark.jars": jars("delta", python),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": 1,
    }
    arguments = (SUITES / f"{suite}.py", f"--session={session}")
    run_suite(tmp_path, *arguments, python=python, settings=settings, MPLBACKEND="agg")


@pytest.mark.parametrize("session_catalog", ["delta", "iceberg"])
def test_iceberg_beside_delta_lake(session_catalog, tmp_path):
    python, iceberg = python_of("iceberg"), "org.apache.iceberg.spark"
    plugins = {
        "delta": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "iceberg": f"{iceberg}.SparkSessionCatalog",
    }
    settings = {
        "spark.jars": f"{jars('iceberg', python)},{jars('delta', python)}",
        "spark.sql.extensions": f"{iceberg}.extensions.IcebergSparkSessionExtensions,"
        "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": plugins[session_catalog],
        "spark.sql.catalog.lake": f"{iceberg}.SparkCatalog",
        "spark.databricks.delta.snapshotPartitions": 1,
    }
    for name in ("spark_catalog", "lake"):
        settings[f"spark.sql.catalog.{name}.type"] = "hadoop"
        settings[f"spark.sql.catalog.{name}.warehouse"] = tmp_path / name
    chosen = () if session_catalog == "delta" else ("-k", "session_catalog")
    run_suite(tmp_path, SUITES / "iceberg_tables.py", *chosen, python=python, settings=settings)


def test_tables_on_spark_3_5_without_hive(tmp_path):
    run_suite(tmp_path, "tests/storage/test_catalog.py", python=python_of("spark-3.5"))


def test_a_hive_metastore_that_cannot_rename(tmp_path):
    python = python_of("spark-3.5")  # as on EMR 7 and Glue 5
    (spark_jars,) = python.parents[1].glob("lib/*/site-packages/pyspark/jars")
    compiler = "org.codehaus.commons.compiler.samples.CompilerDemo"  # Spark's own: no JDK needed
    known = os.pathsep.join(map(str, spark_jars.glob("*.jar")))
    source = SUITES / "RefuseRenames.java"
    run("java", "-cp", spark_jars / "*", compiler, "-classpath", known, "-d", tmp_path, source)
    settings = {
        "spark.sql.catalogImplementation": "hive",
        "spark.driver.extraClassPath": tmp_path,
        "spark.driver.defaultJavaOptions": f"-Dderby.system.home={tmp_path}",
        "spark.hadoop.hive.exec.scratchdir": tmp_path / "hive",
        "spark.hadoop.hive.metastore.pre.event.listeners": "RefuseRenames",
    }
    suites = (SUITES / "hive_tables.py", "tests/storage/test_catalog.py")
    run_suite(tmp_path, *suites, python=python, settings=settings)


def test_the_metastore_of_hive_4(tmp_path):
    """It runs inside Spark's JVM, on Derby. Of Hadoop, it needs one jar that Spark lacks."""
    hive = [jar for jar in jars("hive").split(",") if not re.search(r"/hadoop-(?!hdfs-\d)", jar)]
    settings = {
        "spark.sql.catalogImplementation": "hive",
        "spark.sql.hive.metastore.version": "4.0.1",
        "spark.sql.hive.metastore.jars": "path",
        "spark.sql.hive.metastore.jars.path": ",".join(f"file://{jar}" for jar in hive),
        "spark.driver.defaultJavaOptions": f"-Dderby.system.home={tmp_path}",
        "spark.hadoop.hive.exec.scratchdir": tmp_path / "hive",
        "spark.hadoop.hive.metastore.schema.verification": "false",
        "spark.hadoop.datanucleus.schema.autoCreateAll": "true",
        "spark.hadoop.hive.in.test": "true",  # which creates the tables that Hive's locks need
    }
    run_suite(tmp_path, SUITES / "hive_4_tables.py", settings=settings)


def test_an_object_store(tmp_path):
    python = python_of("spark-3.5")  # as on EMR 7 and Glue 5
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    # Everything is spelled out, so that no client looks for credentials or a region elsewhere.
    aws = {
        **{name: None for name in os.environ if name.startswith("AWS_")},
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_REGION": "us-east-1",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }
    s3a = {
        "endpoint": endpoint,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        "access.key": "dummy",
        "secret.key": "dummy",
    }
    settings = {f"spark.hadoop.fs.s3a.{name}": value for name, value in s3a.items()}
    settings["spark.jars"] = jars("s3", python)
    moto = (python_of("services"), "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    with serving(*moto, port=port, log=tmp_path / "moto.log", **aws):
        run_suite(tmp_path, SUITES / "object_store.py", python=python, settings=settings, **aws)
