"""Reading the README and the manual."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def commands(page, *programs):
    texts = [
        text for block in blocks(page, "sh") for text in block.replace("\\\n", "").splitlines()
    ]
    lines = [shlex.split(line, comments=True) for line in texts]
    return [words for words in lines if words[0] in programs]
