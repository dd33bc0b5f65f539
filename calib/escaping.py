"""Keep users' text as text in figure labels, file names and spreadsheets."""

import hashlib
import re
import unicodedata


def label(text: str) -> str:
    """Stop matplotlib from reading dollar signs as mathematics."""
    return " ".join(text.split()).replace("$", r"\$")


def file_name(text: str) -> str:
    """Return a short name that is safe as one component of a path."""
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", plain.lower()).strip("-")[:60]
    return name or "series-" + hashlib.sha256(text.encode()).hexdigest()[:8]


def cell(text: str) -> str:
    """Stop a spreadsheet from running a CSV cell as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
