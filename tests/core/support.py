from types import SimpleNamespace

import numpy as np
import pyarrow as pa

from commspark.core.membership import check
from commspark.core.stable_ids import EARLIER, carry_ids
from commspark.local.arrow_table import ArrowTable


def carried(ids, labels, earlier, next_community):
    """``carry_ids`` on Arrow, with its tables worked out."""
    membership = ArrowTable(pa.table({"id": ids, "community": np.asarray(labels, np.int64)}))
    found = carry_ids(membership, check(ArrowTable(earlier), EARLIER), next_community)
    return SimpleNamespace(
        community_ids=found.ids.arranged("community").native["stable"].to_numpy(),
        changes=found.changes().native,
        next_community=found.next_community,
        changed_share=found.changed_share,
    )
