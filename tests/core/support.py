from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from commspark.core.membership import check_membership
from commspark.core.stable_ids import PREVIOUS_MEMBERSHIP, stable_ids
from commspark.local.arrow_table import ArrowTable


def carried(ids, labels, previous, next_community):
    """Run ``stable_ids`` on Arrow, and return its result with the tables evaluated."""
    membership = ArrowTable(pa.table({"id": ids, "community": np.asarray(labels, np.int64)}))
    found = stable_ids(
        membership, check_membership(ArrowTable(previous), PREVIOUS_MEMBERSHIP), next_community
    )
    return SimpleNamespace(
        community_ids=found.ids.sorted("community").native["stable"].to_numpy(),
        changes=found.changes().native,
        next_community=found.next_community,
        changed_share=found.changed_share,
    )
