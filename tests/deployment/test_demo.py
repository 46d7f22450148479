import json
import re

import pytest

from tests.servers import script
from tests.sessions import QUICK_JVM


@pytest.mark.slow
def test_the_demo_finds_the_planted_communities_on_spark(tmp_path):
    printed = script("demo.sh", tmp_path, SPARK_SUBMIT_OPTS=QUICK_JVM)
    assert float(re.search(r'"nmi": ([\d.]+)', printed)[1]) > 0.95
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert {level["where"] for level in summary["levels"]} == {"spark", "local"}
    scored = float(re.search(r'"modularity": ([\d.]+)', printed)[1])
    assert scored == pytest.approx(summary["modularity"])
