"""The manual's Python examples, and the output that its pages show for them."""

import re
from dataclasses import dataclass

from tests.released.pinned import CHECKOUT

HEADING = (
    "# The released manual's examples\n\nThese must run as they are, and print the same, "
    "in every later release.\n"
)


@dataclass(frozen=True)
class Example:
    """All the Python on one page as one program, and each text that it is shown to print."""

    name: str
    code: str
    outputs: list[str]


def blocks(language, markdown):
    return re.findall(rf"```{language}\n(.*?)```", markdown, re.DOTALL)


def example(name, markdown):
    return Example(name, "\n".join(blocks("python", markdown)), blocks("text", markdown))


def read_examples(path, prefix):
    """Read a file that has a section for each page of a released manual."""
    sections = path.read_text(encoding="utf-8").split("\n## ")[1:]
    return [example(f"{prefix} {section.splitlines()[0]}", section) for section in sections]


def write_examples(path):
    parts = [HEADING]
    for page in [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]:
        on_page = example(page.name, page.read_text(encoding="utf-8"))
        if on_page.code:
            parts.append(f"## {page.name}\n\n```python\n{on_page.code}```\n")
            parts += [f"```text\n{output}```\n" for output in on_page.outputs]
    path.write_text("\n".join(parts), encoding="utf-8")
