"""Pick one satellite from a file that lists several."""

import re
from collections.abc import Sequence

from satcli.errors import BadInputError, UsageError, suggest
from satcli.notices import argument


def _words(name: str) -> list[str]:
    return [word.lstrip("0") for word in re.findall(r"\d+|[^\W\d_]+", name.casefold())]


def pick_satellite(entries: Sequence[tuple[str, str]], wanted: str | None, label: str) -> list[int]:
    """Return the indices of one satellite's entries, each of which is a name and a number.

    ``wanted`` is its number, its name, or words that only its name has. It may be None if there is just one.
    """
    identities = [tuple(_words(number or name)) for name, number in entries]
    found = list(range(len(entries)))
    if wanted is not None:
        words = _words(wanted)
        whole = [k for k, entry in enumerate(entries) if words in map(_words, entry)]
        found = whole or [k for k, (name, _) in enumerate(entries) if words and set(words) <= set(_words(name))]
    names = {identities[k]: " ".join(filter(None, entries[k])) for k in found}
    if not names:
        known = dict.fromkeys((name or number).lower() for name, number in entries)
        raise BadInputError(f"{label}: has no satellite {wanted!r}; {suggest(wanted or '', known)}")
    if len(names) > 1:
        listed = ", ".join(list(names.values())[:4]) + ", ..." * (len(names) > 4)
        if wanted is None:
            raise BadInputError(
                f"{label}: holds {len(names)} satellites ({listed}); pick one with {argument('satellite')}"
            )
        raise UsageError(f"{argument('satellite')} {wanted} fits several in {label} ({listed}); give the number")
    return [k for k, identity in enumerate(identities) if identity in names]
