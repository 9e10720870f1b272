"""Finds the cause and the figures in a message, whatever words join them."""

import re

JOINING_WORDS = r"[^\d.\n]{0,60}?"


def mentions(text, *facts):
    """How often one sentence of `text` gives these facts in order, as whole words, with no other figure between."""
    whole = (rf"(?<![\w.-])(?<!\d,){re.escape(fact)}(?!\w|[.,]\d)" for fact in facts)
    return len(re.findall(JOINING_WORDS.join(whole), text))


def gives_only(text, *facts):
    """Whether `text` mentions these facts once, and has no other figure or name in backticks."""
    stated, wanted = (re.findall(r"-?\d+(?:\.\d+)?|`[^`]*`", words) for words in (text, " ".join(facts)))
    return mentions(text, *facts) == 1 and stated == wanted
