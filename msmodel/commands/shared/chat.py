"""Which c-hat a model is fitted with."""

from msmodel.analysis.gof import GOF_OPTIONS, goodness_of_fit, why_untestable
from msmodel.data.dataset import Dataset
from msmodel.errors import InputError, Kind, Note
from msmodel.model.candidates import Candidate


def chat_of(candidate: Candidate, dataset: Dataset, chosen: float | str | None, notes: list[Note]) -> float:
    """`chosen` is `--chat`, which goes before the spec's own."""
    setting = candidate.setting("chat")
    chat = chosen if chosen is not None else setting.values[0] if setting else 1.0
    if chat != "gof":
        if float(chat) < 1:
            notes.append(Note(Kind.FIT_TEST, f"c-hat {chat} is below 1, which makes errors smaller; 1 is usual then"))
        return float(chat)
    options = candidate.options("gof", {}, *GOF_OPTIONS)
    found = (
        None
        if dataset.histories is None or why_untestable(candidate, dataset)
        else goodness_of_fit(dataset.histories, options, notes)["chat"]
    )
    if found is None:
        raise InputError(
            "these data give no goodness-of-fit test; take c-hat from `gof --bootstrap 100`",
            setting.span if setting else None,
        )
    return max(1.0, found)
