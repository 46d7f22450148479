"""Serve Spark Connect 3.5 on 127.0.0.1 alone. scripts/connect.sh runs this with spark-submit.

The server of Spark 3.5 listens on every interface, and anyone who reaches it can run code. It has
no setting for its address, so this puts Spark's own service into a gRPC server that has one.
"""

import sys

from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
jvm, settings = spark._jvm, spark.sparkContext._jsc.sc().conf()
connect = jvm.org.apache.spark.sql.connect.service

address = jvm.java.net.InetSocketAddress("127.0.0.1", int(sys.argv[1]))
server = jvm.org.sparkproject.connect.grpc.netty.NettyServerBuilder.forAddress(address)
largest = settings.getSizeAsBytes("spark.connect.grpc.maxInboundMessageSize", "128m")
server.maxInboundMessageSize(largest)
server.addService(connect.SparkConnectService(False))
connect.SparkConnectInterceptorRegistry.chainInterceptors(server)
server.build().start().awaitTermination()
