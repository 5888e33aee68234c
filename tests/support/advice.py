"""Reads the first advice out of a result's words, and follows it as a user would."""

import re
import tomllib

import hil
from hil.methods.advice import NEW_FOLDER

_SETTING = re.compile(r"`([^`=]+) = ([^`]+)`")
_SENTENCE = re.compile(r"(?:`[^`]*`|[^`.]|\.(?!\s|$))+")


def first_sentence(text):
    """The first sentence that holds settings, or ""."""
    return next((each for each in _SENTENCE.findall(text) if _SETTING.search(each)), "")


def first_advice(text):
    """Its settings, as `load_campaign` takes them."""
    found = _SETTING.findall(first_sentence(text))
    return {key: tomllib.loads(f"value = {value}")["value"] for key, value in found}


def advice_of(result):
    """The reason for there being no controller, or else the warnings."""
    return result.reason or " ".join(result.warnings)


def follow(campaign, result, **options):
    """Rerun with the first advice, in the same folder unless it asks for a new one.

    None if there is no advice. `options` are those of `hil.run`.
    """
    text = advice_of(result)
    if not (changes := first_advice(text)):
        return None
    folder = result.folder
    if NEW_FOLDER in first_sentence(text):
        folder = folder.with_name(f"{folder.name}-advised")
    return hil.run(hil.load_campaign(campaign, changes), folder, **options)
