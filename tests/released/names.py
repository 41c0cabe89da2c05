"""Specs whose own names are words that the language gained after release 0.1.0.

Each spec in roles/ has `WORD` in one role, and is fitted with every word in its place. Run as a script under release
0.1.0, this wrote names.json. Never write that file again with a later release.
"""

import json
import re
import shutil
import tempfile
import warnings
from pathlib import Path

import msmodel

HERE = Path(__file__).parent
ROLES = sorted(path.stem for path in HERE.glob("roles/*.msm"))
WORDS = """use order part visit index series abundance elapsed first last prod at by upto approximate correlate
    conditional seen_before seen_last multinomial on visits missing at_first first_capture ever_seen""".split()  # noqa: SIM905


def copy_inputs(folder):
    for name in ("birds.csv", "birds.inp", "counts.csv", "cjs.msm", "words.msm"):
        shutil.copy(HERE / name, folder)


def spec_with(word, role, folder):
    path = folder / "spec.msm"
    path.write_text((HERE / f"roles/{role}.msm").read_text().replace("WORD", word))
    return path


def values(path, word="WORD"):
    """The deviance and the estimates of the spec's first model, with `WORD` put back for the word."""
    fit = json.loads(msmodel.fit(path, starts=1, jobs=1, profile="none").to_json())
    found = {"minus2loglik": fit["minus2loglik"], "k": fit["k"]}
    for row in fit["estimates"]:
        label = " ".join([row["name"], *(f"{index}={level}" for index, level in row["at"].items())])
        found[re.sub(rf"\b{word}\b", "WORD", label)] = row["estimate"]
    return found


def record(folder):
    copy_inputs(folder)
    found = {"words.msm": values(folder / "words.msm")}
    for role in ROLES:
        expected, refused = values(spec_with("WORD", role, folder)), []
        for word in WORDS:
            try:
                assert values(spec_with(word, role, folder), word) == expected, (role, word)
            except msmodel.InputError:
                refused.append(word)
        found[role] = {"values": expected, "refused": refused}
    return found


if __name__ == "__main__":
    assert msmodel.__version__ == "0.1.0"
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        (HERE / "names.json").write_text(json.dumps(record(Path(scratch)), indent=1) + "\n")
