#!/usr/bin/env bash
# Fetch optional jars with Maven, for the Spark of $SPARK_HOME, $PYTHON or python3.
# Prints them with commas between, ready for --jars:
#
#     spark-submit --jars "$(scripts/jars.sh graphframes)" ...
source "$(dirname "$0")/common.sh"

package_version() {
    "${PYTHON:-python3}" -c "import importlib.metadata as m; print(m.version('$1'))" 2>/dev/null ||
        fail "The jar must match the Python package, so install that first: pip install $1"
}

dependencies() {
    local form='<dependency><groupId>%s</groupId><artifactId>%s</artifactId><version>%s</version></dependency>'
    # shellcheck disable=SC2059,SC2046
    printf "$form" $(tr : ' ' <<<"$*")
}

find_spark
IFS=- read -r scala spark _ <<<"$(jar_version spark-core_)"
also= # further jars, each as GROUP:ARTIFACT:VERSION
case ${1:-} in
graphframes)
    group=io.graphframes artifact=graphframes-spark${spark%%.*}_$scala
    version=$(package_version graphframes-py)
    ;;
delta)
    group=io.delta artifact=delta-spark_${spark%.*}_$scala
    version=$(package_version delta-spark)
    # Delta names the Spark version in its jar from 4.1 on.
    case $version in 3.* | 4.0.*) artifact=delta-spark_$scala ;; esac
    ;;
s3) group=org.apache.hadoop artifact=hadoop-aws version=$(jar_version hadoop-client-api-) ;;
hadoop) group=org.apache.hadoop artifact=hadoop-client-minicluster version=$(jar_version hadoop-client-api-) ;;
bouncycastle) group=org.bouncycastle artifact=bcpkix-jdk18on version=1.82 ;; # which YARN's servers need
iceberg) group=org.apache.iceberg artifact=iceberg-spark-runtime-${spark%.*}_$scala version=${ICEBERG_VERSION:-1.12.0} ;;
hive) # the metastore of Hive 4, and the client that Spark loads for it
    group=org.apache.hive artifact=hive-standalone-metastore-server version=4.0.1
    also=$(echo org.apache.hive:hive-{metastore,exec,common,serde}:$version org.apache.hadoop:hadoop-hdfs:3.3.6)
    ;;
connect) group=org.apache.spark artifact=spark-connect_$scala version=$spark ;;
*) fail "Usage: $0 graphframes|delta|iceberg|hive|s3|hadoop|bouncycastle|connect" ;;
esac

folder=$cache/jars/$artifact-$version
if [ ! -d "$folder" ]; then
    have mvn || system_install maven maven maven || fail "Fetching jars needs Maven. Install it."
    say "Fetching $group:$artifact:$version."
    mkdir -p "$cache/jars"
    work=$(mktemp -d "$folder.XXXXXX")
    trap 'rm -rf "$work"' EXIT
    cat >"$work/pom.xml" <<POM
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>commspark</groupId><artifactId>jars</artifactId><version>0</version>
  <dependencies>$(dependencies "$group:$artifact:$version $also")</dependencies>
</project>
POM
    # Spark's Connect jar holds its own dependencies, and Spark has Scala and the loggers.
    mvn -q -B -f "$work/pom.xml" \
        org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies \
        -DoutputDirectory="$work/jars" -DincludeScope=runtime \
        -DexcludeTransitive="$([ "$1" = connect ] && echo true || echo false)" \
        -DexcludeGroupIds=org.scala-lang,org.slf4j,org.apache.logging >&2 ||
        fail "Maven could not fetch $group:$artifact:$version. It may not exist for Spark $spark."
    mv "$work/jars" "$folder"
fi
jars=("$folder"/*.jar)
(IFS=, && echo "${jars[*]}")
