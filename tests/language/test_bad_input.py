"""Each spec in bad/ with its exact message in bad/messages.txt, so that a change of wording shows in review.

`python tests/test_bad_input.py` writes that file again.
"""

import contextlib
import re
from pathlib import Path

import pytest

import msmodel

from support import run

BAD = Path(__file__).parent.parent / "bad"
SPECS = sorted(path.name for path in BAD.glob("*.msm"))


@pytest.mark.parametrize("name", SPECS)
def test_the_exact_message(capsys, monkeypatch, name):
    monkeypatch.chdir(BAD)
    expected = dict(re.findall(r"(?ms)^== (\S+)\n(.*?)\n\n", (BAD / "messages.txt").read_text(encoding="utf-8")))
    status, out, err = run(capsys, "check", name)
    assert (status, out) == (2, "")
    assert err.endswith(expected[name] + "\n")
    assert re.match(r"\S+?(:\d+)+: error: |empty_file.csv: error", expected[name])


if __name__ == "__main__":  # from tests/, as `python -m language.test_bad_input`
    with contextlib.chdir(BAD), open("messages.txt", "w", encoding="utf-8") as messages:
        for spec in SPECS:
            with pytest.raises(msmodel.InputError) as raised:
                msmodel.check(spec)
            messages.write(f"== {spec}\n{raised.value}\n\n")
