"""The names that people give their columns."""

import re

HISTORY_NAMES = ("ch", "history", "histories", "capture_history", "encounter_history", "eh", "hist")
ANIMAL_NAMES = ("animal", "individual", "animal_id", "ring", "band", "tag", "bague", "id")
SITE_NAMES = ("site", "plot", "station")
TIME_NAMES = ("occasion", "year", "season", "date", "time", "annee", "année", "jahr", "datum")
DATE_NAMES = ("date", "datum")
DATE_PARTS = ("year", "month", "day")
VISIT_NAMES = ("visit", "survey")
COUNT_NAMES = ("count", "counts", "freq", "frequency")
NEVER_NAMES = ("never", "never_seen", "never_recaptured", "never_recovered", "not_seen", "not_recaptured")
NEST_COLUMNS = ("FirstFound", "LastPresent", "LastChecked", "Fate")

# A header that has one of these names is read without a word from the spec. The words below only rank the choices.
_NUMBERING = r"(id|ids|no|nr|num|number|name|code)"
_ANIMAL = re.compile(rf"(animal|indiv\w*|ind|ring|band|tag|pit|pittag|mark|bague|bird|collar|nest){_NUMBERING}?")
_SITE = re.compile(
    r"(site|plot|station|point|pond|transect|route|location|locality|camera|cam|deployment|quadrat|cell|unit|wetland"
    rf"|territory|patch|placename){_NUMBERING}?"
)
_SPECIES = r"(species|taxon|sp|spp|spec)(name|code|id)?|(scientific|common|vernacular|latin|sci|english)name"
_DETECTIONS = r"y|n|c|det|detect\w*|pres|presen\w+|pa|occ|occupied|occurrence|counts?|found|seen|obs|observed|abund\w*"
_NOT_ANIMALS = {
    *("trap", "net", "observer", "record", "row", "event", "session", "survey", "visit", "sample", "capture"),
    *("observation", "media", "sequence", "image", "photo", "project", "species"),
}


def name_words(name: str) -> list[str]:
    """`ringNumber`, `Ring no.` and `RING_2` all begin with `ring`."""
    return re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _names(pattern: re.Pattern[str], name: str) -> bool:
    """`site`, `SiteID` and `camera station` name a site, but `site_area` only describes one."""
    words = name_words(name)
    while len(words) > 1 and re.fullmatch(_NUMBERING, words[-1]):
        words.pop()
    return bool(words and pattern.fullmatch(words[-1]))


def names_site(name: str) -> bool:
    return _names(_SITE, name)


def names_animal(name: str) -> bool:
    return _names(_ANIMAL, name)


def names_identifier(name: str) -> bool:
    """Of an animal, a site, or anything else that is numbered, as in `turtle_id`."""
    return names_animal(name) or names_site(name) or bool({"id", "ids", "no", "nr"} & set(name_words(name)))


def may_name_animal(name: str) -> bool:
    return names_identifier(name) and not names_site(name) and not _NOT_ANIMALS.intersection(name_words(name))


def names_species(name: str) -> bool:
    return bool(re.fullmatch(_SPECIES, "".join(name_words(name))))


def only_names_detections(name: str) -> bool:
    """`found` does, but `fish_present` and `Temp_C` may be covariates."""
    return bool(re.fullmatch(_DETECTIONS, " ".join(name_words(name))))


def names_detections(name: str) -> bool:
    return any(re.fullmatch(_DETECTIONS, word) for word in name_words(name))
