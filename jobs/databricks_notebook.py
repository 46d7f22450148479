# Databricks notebook source
# MAGIC %md
# MAGIC # From a table of edges to communities
# MAGIC
# MAGIC Build the wheel with `scripts/package.sh`, upload it to a Volume, and put its path below.
# MAGIC Install it with no extras: Databricks brings its own Spark.

# COMMAND ----------

# MAGIC %pip install /Volumes/main/default/commspark/commspark-0.2.0-py3-none-any.whl

# COMMAND ----------

# ruff: noqa: F821  (Databricks defines spark and dbutils)
import matplotlib.pyplot as plt

import commspark

dbutils.widgets.text("edges", "main.default.edges", "Table with src, dst and maybe weight")
dbutils.widgets.text("output", "main.default.membership", "Table to write")
dbutils.widgets.text("scratch_dir", "/Volumes/main/default/commspark/scratch", "Scratch folder")

# COMMAND ----------

edges = spark.table(dbutils.widgets.get("edges"))
# auto chooses how small the communities are. Without it, a large graph's groups get merged.
result = commspark.detect(edges, resolution="auto", scratch_dir=dbutils.widgets.get("scratch_dir"))
result  # noqa: B018  (a cell's last value is shown)

# COMMAND ----------

largest = result.communities.orderBy("size", ascending=False).limit(30).toPandas()
figure, axes = plt.subplots(figsize=(10, 4))
axes.bar(largest["community"].astype(str), largest["size"])
axes.set(title="The largest communities", xlabel="community", ylabel="vertices")
plt.show()

# COMMAND ----------

result.membership.write.format("delta").mode("overwrite").saveAsTable(dbutils.widgets.get("output"))
result.release()  # empties the scratch folder
