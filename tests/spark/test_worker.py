import json
import pickle

import numpy as np
import pyarrow as pa

from commspark.spark.runtime.worker import _pickled, map_in_arrow


def test_a_reused_worker_has_little_left_to_collect_and_can_still_import_from_zips(spark):
    def look(batches):
        import gc
        import json

        import pyspark.sql.avro.functions  # noqa: F401  from pyspark.zip, and not yet loaded

        list(batches)
        yield pa.record_batch(
            {"seen": [json.dumps([gc.get_freeze_count(), len(gc.get_objects())])]}
        )

    tasks = spark.range(0, 20, 1, 20)
    map_in_arrow(tasks, lambda batches: batches, "id long").collect()
    seen = [json.loads(row.seen) for row in map_in_arrow(tasks, look, "seen string").collect()]
    assert len(seen) == 20 and any(frozen > tracked for frozen, tracked in seen)


def test_the_garbage_of_a_users_own_function_does_not_pile_up_between_our_tasks(spark):
    def theirs(batches):
        """Replaces a cache with cycles in it, and counts the caches that are still in memory."""
        import builtins
        import gc
        import weakref

        class Cache(list):
            pass

        builtins.cache = Cache([] for _ in range(30_000))
        builtins.cache.append(builtins.cache)
        builtins.caches = [*getattr(builtins, "caches", []), weakref.ref(builtins.cache)]
        gc.collect()
        list(batches)
        alive = sum(cache() is not None for cache in builtins.caches)
        yield pa.record_batch({"made": [len(builtins.caches)], "alive": [alive]})

    tasks = spark.range(0, 8, 1, 8)
    for _ in range(5):
        seen = tasks.mapInArrow(theirs, "made long, alive long").collect()
        map_in_arrow(tasks, lambda batches: batches, "id long").collect()
    assert max(row.made for row in seen) > 5, "no worker was reused"
    assert max(row.alive for row in seen) <= 2


def test_a_task_is_pickled_without_numpys_own_modules():
    records = np.array([(1, 2.5)], [("a", "i8"), ("b", "f4")])
    values = (records, np.arange(6).reshape(2, 3), np.float64(0.5), records.dtype)
    data = _pickled(values)
    assert b"multiarray" not in data and b"numeric" not in data
    assert repr(pickle.loads(data)) == repr(values)
