"""The sidecar, which is the JSON stored with an output: in its folder, beside it, or as a property.

Version 1 has ``format_version`` and, for a membership, what the next warm start needs (see
``core.run_summary``). In a folder of Parquet the sidecar is also the *manifest*: ``files`` names
the parts of the output (null until the first commit), and ``ignore`` names parts that may lie there
but belong to an older or an unfinished one. In a table's property, ``draft`` is there while rows
are copied in, and tells which draft has them. Beside a CSV, ``text_keys`` tells how to read the
``by`` columns back: see ``storage.by_columns``.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from commspark.errors import InputError
from commspark.storage.filesystem import FileSystem, join
from commspark.storage.filesystem.databricks import uncommitted

FORMAT_VERSION = 1
MANIFEST = "_commspark.json"  # Spark and pyarrow skip names that start with _ or .
MANIFEST_COPY = "_commspark.next.json"
SIDECAR_SUFFIX = ".commspark.json"
_TYPES = {
    "next_community": int,
    "fingerprint": str,
    "fingerprint_details": str,
    "resolution": float,
    "files": list,
    "ignore": list,
    "draft": str,
    "text_keys": dict,
}


def encode(content: Mapping[str, Any], one_line: bool = False) -> str:
    content = {"format_version": FORMAT_VERSION, **content}
    if one_line:
        return json.dumps(content, separators=(",", ":"))
    return json.dumps(content, indent=1) + "\n"


def decode(text: str | bytes, where: str) -> dict[str, Any]:
    """Parse a sidecar, and raise if it is damaged or too new. ``where`` names it in errors."""
    try:
        content = json.loads(text)
        version = content["format_version"]
    except (ValueError, KeyError, TypeError):
        content = version = None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{where} has format version {version}, and this commspark reads up to "
            f"{FORMAT_VERSION}. Upgrade commspark."
        )
    if version != FORMAT_VERSION or not _is_well_formed(content):
        raise InputError(
            f"{where} is damaged. Restore it, or delete it: new community ids then start above "
            "the largest in the membership."
        )
    return content


def _is_well_formed(content: Mapping[str, Any]) -> bool:
    if any(type(content.get(key)) not in (kind, type(None)) for key, kind in _TYPES.items()):
        return False
    if content.get("groups") is not None and not _is_group_history(content["groups"]):
        return False
    blanks = (content.get("text_keys") or {}).values()
    if any(each not in ([], [""], [None], ["", None]) for each in blanks):
        return False
    names = [*(content.get("files") or ()), *(content.get("ignore") or ())]
    return all(isinstance(name, str) and "/" not in name and name != ".." for name in names)


def _is_group_history(groups: Any) -> bool:
    """Tell whether ``groups`` has the key "*", and a well-formed entry under every key.

    An entry lists the next community id, the fingerprint, the resolution and, optionally, the
    fingerprint's details.
    """

    def is_entry(values: Any) -> bool:
        if not isinstance(values, list) or len(values) not in (3, 4):
            return False
        return all(type(v) in (kind, type(None)) for v, kind in zip(values, (int, str, float, str)))

    return isinstance(groups, dict) and "*" in groups and all(map(is_entry, groups.values()))


def load(filesystem: FileSystem, path: str) -> dict[str, Any]:
    """Return the sidecar at ``path``, or an empty dict if there is no such file."""
    return decode(filesystem.read_bytes(path), path) if filesystem.exists(path) else {}


def store_manifest(filesystem: FileSystem, folder: str, content: Mapping[str, Any]) -> None:
    """Replace a folder's manifest so that a whole one can be read, wherever this is killed.

    Azure shows a file while it is written, and Hadoop has no rename there that replaces one in a
    single step. So a whole copy lies beside the manifest while that is written.
    """
    path, copy = join(folder, MANIFEST), join(folder, MANIFEST_COPY)
    if _whole_json(filesystem, path) is None and (saved := _whole_json(filesystem, copy)):
        filesystem.write_bytes(path, saved)  # an earlier run was killed, and this is all it left
    for target in (copy, path):
        filesystem.write_bytes(target, encode(content).encode())
    filesystem.delete(copy)


def load_manifest(filesystem: FileSystem, folder: str) -> dict[str, Any]:
    """Return a folder's manifest, or its copy if the manifest is only partly written."""
    for path in (join(folder, MANIFEST), join(folder, MANIFEST_COPY)):
        if data := _whole_json(filesystem, path):
            return decode(data, path)
    # There is none, or it is damaged, or its writer has only just finished and removed the copy.
    return load(filesystem, join(folder, MANIFEST))


def _whole_json(filesystem: FileSystem, path: str) -> bytes | None:
    """Return a file's bytes, unless it is missing or cut short."""
    with suppress(FileNotFoundError, ValueError):
        if filesystem.exists(path):
            data = filesystem.read_bytes(path)
            json.loads(data)
            return data
    return None


def visible(names: list[str]) -> list[str]:
    """Return the names that Spark and pyarrow do not skip."""
    return [name for name in names if not name.startswith(("_", "."))]


def committed_parts(filesystem: FileSystem, folder: str) -> list[str] | None:
    """Return the paths of a folder's parts, or None if nothing there says to leave any out.

    During a commit, or after one was cut short, this is all of the old output or all of the new.
    Parts that another program has added since are included.
    """
    names = filesystem.list(folder)  # first, since a part is in the manifest before it is here
    left_over = uncommitted(filesystem, folder, names)
    names = [name for name in names if name not in left_over]
    if MANIFEST not in names:
        if left_over and not visible(names):
            raise InputError(f"{folder} was never finished. Run the job that writes it again.")
        return [join(folder, name) for name in visible(names)] if left_over else None
    manifest = load_manifest(filesystem, folder)
    if manifest.get("files") is None:
        raise InputError(f"{folder} was never finished. Run the job that writes it again.")
    for name in sorted(set(manifest["files"]).difference(names)):
        if not filesystem.exists(join(folder, name)):
            raise InputError(
                f"{folder} lacks its part {name}. Restore it, or delete {MANIFEST} there to "
                "read what is left."
            )
    added = set(visible(names)).difference(manifest.get("ignore") or ())
    return [join(folder, name) for name in sorted(added.union(manifest["files"]))]
