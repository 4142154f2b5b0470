"""Checks the relative links and anchors of the Markdown pages given. It uses no network."""

import re
import sys
from pathlib import Path
from typing import Iterator
from urllib.parse import unquote

TARGET = re.compile(r'\]\(\s*([^)\s]+)|^ *\[[^]]+\]: +(\S+)|\b(?:href|src)="([^"]+)"')
SPLIT_LINK = re.compile(r"\]\s+\([^)\s]*(?:\.md|#)[^)\s]*\)")


def prose(page: Path) -> str:
    """The page with its fenced blocks blanked, so that lines keep their numbers."""
    return re.sub(r"(?ms)^ *```.*?^ *```", lambda block: "\n" * block[0].count("\n"),
                  page.read_text(encoding="utf-8"))


def anchors(page: Path) -> set[str]:
    """The names that GitHub gives to the page's headings."""
    found: set[str] = set()
    for heading in re.findall(r"(?m)^#+ +(.*?) *$", prose(page)):
        text = re.sub(r"\]\([^)]*\)", "", heading).lower()
        name = base = re.sub(r"[^\w -]", "", text).replace(" ", "-")
        repeats = 0
        while name in found:
            repeats += 1
            name = f"{base}-{repeats}"
        found.add(name)
    return found


def faults(page: Path) -> Iterator[str]:
    lines = [re.sub(r"`[^`]*`", "", line) for line in prose(page).split("\n")]
    text = "\n".join(lines)
    for split in SPLIT_LINK.finditer(text):
        number = text.count("\n", 0, split.start()) + 1
        yield f"{page}:{number}: a space parts a link from its target"
    for number, line in enumerate(lines, 1):
        for target in map("".join, TARGET.findall(line)):
            if re.match(r"[a-z]+:", target):
                continue
            path, _, anchor = unquote(target).partition("#")
            file = page.parent / path if path else page
            if not file.exists():
                yield f"{page}:{number}: {target}: no such file"
            elif anchor and file.suffix == ".md" and anchor not in anchors(file):
                yield f"{page}:{number}: {target}: no such heading"


if __name__ == "__main__":
    sys.exit("\n".join(fault for name in sys.argv[1:] for fault in faults(Path(name))) or None)
