"""YAML as plain text, lists and mappings, with the line of each."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

Location = tuple[str | int, ...]
"""The keys that lead from the top of the file to a value."""

MOST_VALUES = 1_000_000
"""Aliases of aliases can make a small file unfold without end."""
DEEPEST = 12
_NOTHING = ("", "~", "null", "none", "None")


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    lines: dict[Location, int]

    @classmethod
    def read(cls, path: Path) -> "Document":
        """Every value stays text, so that an id keeps its leading zeros and no tag builds an object."""
        if not path.is_file():
            raise FileNotFoundError(f"There is no basin file at {path}. Write one with: hydroqr init FILES")
        document = cls(path, {}, {(): 1})
        try:
            root = yaml.compose(path.read_bytes(), yaml.BaseLoader)
        except yaml.MarkedYAMLError as error:
            mark = error.context_mark if "scanning" in (error.context or "") else None
            line = getattr(mark or error.problem_mark, "line", 0) + 1
            raise ValueError(
                f"{path}, line {line}: this is not YAML ({error.problem}). Indent with spaces, and put quotes around "
                "text that holds ': ' or starts with *, { or %."
            ) from None
        except (yaml.YAMLError, RecursionError):
            raise ValueError(
                f"{path} is not a basin file. Save it as YAML in UTF-8, or run: hydroqr init FILES"
            ) from None
        return cls(path, None if root is None else document._plain(root, ()), document.lines)

    def where(self, location: Location) -> str:
        """The file and the line of a value, or of the nearest thing around it that the file holds."""
        while location not in self.lines:
            location = location[:-1]
        return f"{self.path}, line {self.lines[location]}"

    def error(self, location: Location, text: str) -> ValueError:
        return ValueError(f"{self.where(location)}: {text}")

    def _plain(self, node: yaml.Node, location: Location) -> Any:
        if len(self.lines) > MOST_VALUES or len(location) > DEEPEST:
            raise self.error(
                location, "this is nested too deeply, or its aliases unfold too far. Write it out plainly."
            )
        if not node.tag.endswith((":str", ":seq", ":map")):
            raise self.error(location, f"a basin file runs no code and takes no tags. Remove {node.tag!r}.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.style is None and node.value in _NOTHING else node.value
        if isinstance(node, yaml.SequenceNode):
            self.lines.update({(*location, place): item.start_mark.line + 1 for place, item in enumerate(node.value)})
            return [self._plain(item, (*location, place)) for place, item in enumerate(node.value)]
        mapping = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.error(location, "a key must be plain text. Put quotes around text that starts with {.")
            inner, earlier = (*location, key.value), self.lines.get((*location, key.value))
            self.lines[inner] = key.start_mark.line + 1
            if earlier:
                raise self.error(inner, f"{key.value!r} is already given on line {earlier}. Keep one of the two.")
            mapping[key.value] = self._plain(value, inner)
        return mapping
