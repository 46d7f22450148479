"""Predicts a Spark job's time on other numbers of cores, from its event log.

The time in which no stage ran is the driver's own, and stays as it is. Each stage's tasks are dealt
out again, in the order of their launch, to whichever core is free first. So a stage never takes
less than its slowest task. The network is left out, and so is any slowing of the driver.
"""

from __future__ import annotations

import heapq
import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple


class Stage(NamedTuple):
    label: str
    start: float
    end: float
    tasks: list[float]  # the seconds of each, in the order of their launch

    def seconds_on(self, cores: int) -> float:
        free = [0.0] * cores
        for seconds in self.tasks:
            heapq.heapreplace(free, free[0] + seconds)
        return max(free)


def stages_in(log: Path, began: float) -> list[Stage]:
    """Return the stages of an uncompressed event log that were submitted from this time on."""
    tasks, labels, found = defaultdict(list), {}, []
    with open(log, encoding="utf-8") as lines:
        for event in map(json.loads, lines):
            kind, info = event["Event"], event.get("Stage Info", {})
            if kind == "SparkListenerTaskEnd":
                times = (event["Task Info"][key] / 1000 for key in ("Launch Time", "Finish Time"))
                tasks[event["Stage ID"]].append(tuple(times))
            elif kind == "SparkListenerStageSubmitted":
                labels[info["Stage ID"]] = event["Properties"].get("spark.job.description", "")
            elif kind == "SparkListenerStageCompleted" and info["Submission Time"] >= 1000 * began:
                span = info["Submission Time"] / 1000, info["Completion Time"] / 1000
                seconds = [end - start for start, end in sorted(tasks[info["Stage ID"]])]
                found.append(Stage(labels[info["Stage ID"]], *span, seconds))
    return sorted(found, key=lambda stage: stage.start)


def predicted(stages: list[Stage], seconds: float, cores: int) -> float:
    """Return the time on so many cores of a job that took these ``seconds``.

    Stages that overlapped are taken one after the other, which never favours more cores.
    """
    return drivers_own(stages, seconds) + sum(stage.seconds_on(cores) for stage in stages)


def drivers_own(stages: list[Stage], seconds: float) -> float:
    """Return the seconds in which no stage ran."""
    last = 0.0
    for stage in stages:
        seconds -= max(0.0, stage.end - max(stage.start, last))
        last = max(last, stage.end)
    return seconds
