#!/usr/bin/env bash
# Run HDFS and a YARN of two nodes on 127.0.0.1, until interrupted. They keep nothing afterwards.
# They have no authentication, so any user of this machine can run programs as you meanwhile.
# Usage: scripts/yarn.sh [PORT], then `source` the file that it prints once they are ready.
#
# After that, spark-submit goes to this YARN, as on a node of EMR, and `hdfs dfs` and `yarn` work.
# HDFS is at PORT, its web page at PORT + 1, and YARN's at PORT + 2. The next four are taken too.
source "$(dirname "$0")/common.sh"
need_java
find_spark
have curl || system_install curl curl curl || fail "This needs curl. Install it."
have pgrep || system_install procps procps-ng proctools || fail "This needs pgrep. Install it."
port=${1:-8020}
[[ $# -le 1 && $port =~ ^[0-9]+$ ]] || fail "Usage: $0 [PORT]"
servers=$("$root/scripts/jars.sh" hadoop | tr , '\n' | grep 'minicluster[^/]*$')
servers+=:$("$root/scripts/jars.sh" bouncycastle | tr , :)
work=$(mktemp -d)

# family PID...: prints these processes and their descendants, such as YARN's containers.
family() {
    local pid
    for pid; do echo "$pid" && family $(pgrep -P "$pid"); done
}
trap 'kill -9 $(family $(jobs -p)) 2>/dev/null || true; wait 2>/dev/null; rm -rf "$work"' EXIT
trap exit INT TERM
mkdir "$work/conf" "$work/bin"

# configure FILE: writes the lines of "name value" on standard input as a Hadoop configuration.
configure() {
    echo "<configuration>"
    while read -r name value; do
        echo "  <property><name>$name</name><value>$value</value></property>"
    done
    echo "</configuration>"
} >"$work/conf/$1"

configure core-site.xml <<END
fs.defaultFS hdfs://127.0.0.1:$port
hadoop.tmp.dir $work/data
END
configure hdfs-site.xml <<END
dfs.replication 1
dfs.namenode.http-address 127.0.0.1:$((port + 1))
dfs.datanode.hostname 127.0.0.1
dfs.datanode.address 127.0.0.1:0
dfs.datanode.ipc.address 127.0.0.1:0
dfs.datanode.http.address 127.0.0.1:0
END
# Python's libraries map far more virtual memory than they use, so only real memory is checked.
configure yarn-site.xml <<END
yarn.resourcemanager.hostname 127.0.0.1
yarn.resourcemanager.webapp.address 127.0.0.1:$((port + 2))
yarn.resourcemanager.address 127.0.0.1:$((port + 3))
yarn.resourcemanager.scheduler.address 127.0.0.1:$((port + 4))
yarn.resourcemanager.resource-tracker.address 127.0.0.1:$((port + 5))
yarn.resourcemanager.admin.address 127.0.0.1:$((port + 6))
yarn.nodemanager.hostname 127.0.0.1
yarn.nodemanager.address 127.0.0.1:0
yarn.nodemanager.localizer.address 127.0.0.1:0
yarn.nodemanager.webapp.address 127.0.0.1:0
yarn.nodemanager.local-dirs $work/nodes/\${node}
yarn.nodemanager.log-dirs $work/logs
yarn.nodemanager.resource.memory-mb 5120
yarn.nodemanager.vmem-check-enabled false
yarn.nodemanager.disk-health-checker.enable false
yarn.nodemanager.user-home-dir $work/home
yarn.nodemanager.env-whitelist JAVA_HOME,HADOOP_CONF_DIR,PATH,LANG,SPARK_LOCAL_IP,COMMSPARK_CACHE_DIR
END
configure capacity-scheduler.xml <<END
yarn.scheduler.capacity.root.queues default
yarn.scheduler.capacity.root.default.capacity 100
yarn.scheduler.capacity.maximum-am-resource-percent 0.5
END
cat >"$work/conf/spark-defaults.conf" <<END
spark.master yarn
spark.yarn.jars local:$SPARK_HOME/jars/*
spark.ui.enabled false
END
cat >"$work/log4j2.properties" <<END
rootLogger = WARN, console
appender.console.type = Console
appender.console.name = console
appender.console.target = SYSTEM_ERR
END

# Spark has Hadoop's clients, and Maven's jar adds the servers. Neither has Hadoop's own commands.
hadoop=(
    "$JAVA_HOME/bin/java" -Xmx512m -XX:TieredStopAtLevel=1 -XX:+UseSerialGC
    --add-opens java.base/java.lang=ALL-UNNAMED -Djava.net.preferIPv4Stack=true
    "-Dlog4j2.configurationFile=$work/log4j2.properties"
    -cp "$work/conf:$servers:$SPARK_HOME/jars/*"
)
java=$(printf '%q ' "${hadoop[@]}")
cat >"$work/bin/hdfs" <<END
#!/usr/bin/env bash
[ "\$1" = dfs ] || { echo "Usage: hdfs dfs ..." >&2; exit 1; }
exec $java org.apache.hadoop.fs.FsShell "\${@:2}"
END
cat >"$work/bin/yarn" <<END
#!/usr/bin/env bash
[ "\$1" = application ] || { echo "Usage: yarn application ..." >&2; exit 1; }
exec $java org.apache.hadoop.yarn.client.cli.ApplicationCLI "\$@"
END
chmod +x "$work"/bin/*
export HADOOP_CONF_DIR=$work/conf SPARK_CONF_DIR=$work/conf HADOOP_YARN_HOME=$work HADOOP_HOME=$work

# wait_for URL TEXT: returns once the page has that text.
wait_for() {
    until curl -s --noproxy '*' "$1" | grep -F "$2" >/dev/null; do
        [ "$(jobs -pr | wc -l)" -eq 5 ] || fail "A server did not start: see above."
        sleep 0.5
    done
}

"${hadoop[@]}" org.apache.hadoop.hdfs.server.namenode.NameNode -format -nonInteractive >&2
for server in hdfs.server.{namenode.NameNode,datanode.DataNode} \
    yarn.server.resourcemanager.ResourceManager; do
    "${hadoop[@]}" "org.apache.hadoop.$server" >&2 &
done
# Spark runs a speculative task only on another host, so each node has its own name for this one.
for node in localhost 127.0.0.1; do
    echo "127.0.0.1 $node localhost $HOSTNAME" >"$work/hosts-$node"
    "${hadoop[@]}" "-Dnode=$node" "-Djdk.net.hosts.file=$work/hosts-$node" \
        org.apache.hadoop.yarn.server.nodemanager.NodeManager >&2 &
done
wait_for "http://127.0.0.1:$((port + 1))/jmx?qry=Hadoop:name=FSNamesystemState,*" '"NumLiveDataNodes" : 1'
wait_for "http://127.0.0.1:$((port + 2))/jmx?qry=Hadoop:name=ClusterMetrics,*" '"NumActiveNMs" : 2'
{
    declare -px HADOOP_CONF_DIR SPARK_CONF_DIR SPARK_LOCAL_IP JAVA_HOME | sed 's/^declare -x/export/'
    printf 'export PATH=%q:$PATH\n' "$work/bin"
} >"$work/environment.sh"
echo "$work/environment.sh"
wait
