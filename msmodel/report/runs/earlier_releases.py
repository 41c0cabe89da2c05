"""Results that an earlier release stored in a run's folder.

A result belongs to the run while its hashes are those of the run's spec and data. Another release may hash the same
spec or data otherwise, so on its first use of the folder it writes down which of its hashes the old ones stand for.
"""

import re
from pathlib import PurePosixPath

from msmodel import __version__
from msmodel.report.tables import Document

_COUNTS = ("occasions", "individuals", "encounters", "releases")


def hash_aliases(before: Document, run: Document) -> dict[str, str]:
    """From earlier releases' hashes to this one's. `before` is the stored description of the run, and `run` the new."""
    aliases = dict(before.get("aliases", {}))
    if before["version"] == __version__:
        return aliases
    old, new = before["hashes"], run["hashes"]
    renamed: dict[str, str] = {}
    if _statements(before["spec"]) == _statements(run["spec"]):
        renamed |= {digest: new["models"][name] for name, digest in old["models"].items() if name in new["models"]}
    if old["data"] and _contents(before["data"]) == _contents(run["data"]):
        renamed[old["data"]] = new["data"]
    return {older: renamed.get(digest, digest) for older, digest in aliases.items()} | renamed


def translated(hashes: Document, aliases: dict[str, str]) -> Document:
    models = {name: aliases.get(digest, digest) for name, digest in hashes["models"].items()}
    return {"data": aliases.get(hashes["data"], hashes["data"]), "models": models}


def _statements(files: dict[str, str]) -> list[list[str]]:
    """The words of the user's own files, without comments. The library's structures change with the release."""
    texts = (text for name, text in files.items() if PurePosixPath(name).name != "structure.msm")
    return [re.findall(r"[\w.]+|\S", re.sub(r"#.*", "", text)) for text in texts]


def _contents(data: Document) -> list[object]:
    """As much of the data as every release has described."""
    seen = [(row["new"], row["seen"]) for row in data.get("by_occasion", ())]
    columns = [(row["column"], row["values"], row["missing"]) for row in data["columns"]]
    return [*(data.get(count) for count in _COUNTS), seen, [row["rows"] for row in data["files"]], columns]


def with_later_keys(result: Document) -> Document:
    """Release 0.2 had the notice of approximate counts only among its warnings."""
    if "approximations" in result:
        return result
    notices = re.findall(r"the counts .* are approximate: .*", "\n".join(result.get("warnings", ())))
    return result | {"approximations": list(dict.fromkeys(notices))} if notices else result
