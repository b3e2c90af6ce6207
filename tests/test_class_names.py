"""A class's name means one thing throughout the package."""

import re
from collections import defaultdict
from pathlib import Path

import hydroqr


def test_no_class_name_is_defined_twice():
    package, places = Path(hydroqr.__file__).parent, defaultdict(list)
    for path in package.rglob("*.py"):
        for name in re.findall(r"(?m)^ *class (\w+)[(:\[]", path.read_text(encoding="utf-8")):
            places[name].append(str(path.relative_to(package)))
    assert "RawRecord" in places
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
