"""What a chain of runs remembers, stored with each membership and read back with it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from commspark.core.earlier import Earlier
from commspark.io import catalog, keys, manifest
from commspark.io.filesystem import filesystem_for
from commspark.io.read import read_membership
from commspark.io.read_options import End


def remembered(summary: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a run's summary that the next run needs."""
    kept = {
        key: summary.get(key) for key in ("next_community", "fingerprint", "fingerprint_details")
    }
    on_modularity = summary.get("objective", "modularity") == "modularity"  # a sidecar has none
    return {**kept, "resolution": summary.get("resolution") if on_modularity else None}


def for_a_property(sidecar: Mapping[str, Any]) -> dict[str, Any]:
    """Hive's metastore holds 4,000 characters. The groups first lose their fingerprints' details.

    Without ``groups``, they all share one counter.
    """
    rest = {key: value for key, value in sidecar.items() if key != "groups"}
    brief = {key: memory[:3] for key, memory in (sidecar.get("groups") or {}).items()}
    for content in (dict(sidecar), {**rest, "groups": brief or None}):
        if len(catalog.as_property(content)[catalog.PROPERTY]) <= 3900:
            return content
    return rest


def as_earlier(membership: Any, sidecar: Mapping[str, Any]) -> Earlier:
    return Earlier(membership, **remembered(sidecar), groups=sidecar.get("groups"))


def read_earlier(
    path: str,
    spark: Any = None,
    scratch_dir: str | None = None,
    encoding: str | None = None,
    extra: tuple[str, ...] = (),
    ends_of_edges: tuple[End, ...] = (),
) -> Earlier:
    """A membership file or folder, with its sidecar's content if it has one."""
    path = os.fspath(path)
    filesystem = filesystem_for(path, spark)
    if filesystem.is_dir(path):
        sidecar = manifest.load_manifest(filesystem, path)
    else:
        sidecar = manifest.load(filesystem, path + manifest.SIDECAR_SUFFIX)
    is_text = path.lower().endswith((".csv", ".tsv")) and "files" not in sidecar
    text_keys = keys.text_keys_of(sidecar, [x for x in extra if x != "side"]) if is_text else {}
    if ["", None] in text_keys.values():
        # An older sidecar also remembers groups that the file no longer has.
        expected = text_keys if "text_keys" in sidecar else {}
        names = ("id", "community", *extra)
        membership = keys.read_by_quotes(path, names, expected, spark, scratch_dir)
    else:  # what we wrote ourselves is UTF-8, whatever the graph's is, and has whole ids
        encoding, ends = (None, ()) if sidecar else (encoding, ends_of_edges)
        membership = read_membership(path, spark, scratch_dir, encoding, extra, ends)
    membership = keys.restored(membership, text_keys)
    if sidecar.get("spreadsheet_safe"):
        from commspark.io.spreadsheet import unescape_ids

        membership = unescape_ids(membership)
    return as_earlier(membership, sidecar)
