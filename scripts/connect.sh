#!/usr/bin/env bash
# Run a Spark Connect server on 127.0.0.1, until interrupted.
# Usage: scripts/connect.sh [PORT [SPARK_SUBMIT_OPTION...]], then connect to sc://127.0.0.1:PORT
source "$(dirname "$0")/common.sh"
need_java
find_spark
port=${1:-15002}
shift || true

# Spark 4 ships the server; for Spark 3.5 it is a jar apart.
if ! compgen -G "$SPARK_HOME/jars/spark-connect_*" >/dev/null; then
    jar=$("$root/scripts/jars.sh" connect)
    set -- --jars "$jar" "$@"
fi

export PYSPARK_PYTHON=${PYSPARK_PYTHON:-${PYTHON:-python3}}
echo "sc://127.0.0.1:$port"
submit=("$SPARK_HOME/bin/spark-submit" --master 'local[2]')
# The setting for the address exists from Spark 4.0 on. An older Spark would ignore it.
case $(jar_version spark-core_) in
*-3.*) exec "${submit[@]}" "$@" "$root/scripts/connect_on_loopback.py" "$port" ;;
esac
exec "${submit[@]}" \
    --class org.apache.spark.sql.connect.service.SparkConnectServer \
    --conf spark.connect.grpc.binding.address=127.0.0.1 \
    --conf "spark.connect.grpc.binding.port=$port" "$@"
