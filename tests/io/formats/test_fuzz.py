"""Whatever is done to a file, reading it ends in a result or in an error that names the file."""

import json
import os
import random
import re
import zipfile

import pytest

import hydroqr
from hydroqr._io.formats.lookup_tables import read_lookup_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
# Set HYDROQR_FUZZ_TRIALS for a longer search.
TRIALS = int(os.environ.get("HYDROQR_FUZZ_TRIALS", 3))
ODD_TEXT = ["", "x", "-1", "1e999", "9" * 40, "0", "NaN", "2021-13-45", "0001-01-01T00:00Z", "é/\\", '"', "1,5", " "]
ODD_JSON = [None, True, 7, -1.5, [], {}, [[]], [1, 2], {"a": None}, *ODD_TEXT]


def pieces_of(text):
    return re.findall(r"[^\n]*\n|[^\n]+", text) if text.count("\n") > 1 else re.split(r"(?=<[^/]|\{)", text)


def truncated(text, rng):
    return text[: rng.randrange(1, len(text))]


def reordered(text, rng):
    pieces = pieces_of(text)
    for _ in range(3):
        i, j = rng.randrange(min(len(pieces), 12)), rng.randrange(len(pieces))
        pieces[i], pieces[j] = pieces[j], pieces[i]
    return "".join(pieces)


def thinned(text, rng):
    pieces = pieces_of(text)
    start = rng.randrange(min(len(pieces), 12))
    return "".join(pieces[:start] + pieces[start + rng.choice([1, 2, len(pieces) - start - 2]) :])


def _with_part_replaced(text, rng, part):
    document = json.loads(text)
    node = document
    while True:
        key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
        if not node[key] or not isinstance(node[key], dict | list) or rng.random() < 0.15:
            node[key] = part
            return json.dumps(document)
        node = node[key]


def with_wrong_types(text, rng):
    if text[0] in "[{":
        return _with_part_replaced(text, rng, rng.choice(ODD_JSON))
    words = list(re.finditer(r"(?<=[>\"])[^<>\"=]+(?=[<\"])" if text[0] == "<" else r"[\w.:+-]+", text))
    word = rng.choice(words[: rng.choice([30, len(words)])])
    return text[: word.start()] + rng.choice(ODD_TEXT) + text[word.end() :]


def nested(text, rng):
    depth = rng.choice([3, 90, 5000])
    if text[0] in "[{":
        return _with_part_replaced(text, rng, "here").replace('"here"', "[" * depth + "]" * depth)
    place = rng.choice(list(re.finditer(">" if text[0] == "<" else r"[\s,;]", text))).end()
    opening, closing = ("<a>", "</a>") if text[0] == "<" else "()"
    return text[:place] + opening * depth + closing * depth + text[place:]


def damaged(text):
    for damage in (truncated, reordered, thinned, with_wrong_types, nested):
        for seed in range(TRIALS):
            yield damage(text, random.Random(f"{seed} {len(text)}"))


def ends_well(read, path):
    try:
        assert len(read(path))
    except ValueError as error:
        assert path.name in str(error) and len(str(error)) < 1000, path.read_bytes()[:500]


def test_damaged_files(sample, write):
    for text in damaged(sample.text):
        ends_well(hydroqr.open_gauges, write(text, "sample.dat"))


@pytest.mark.parametrize(
    "text",
    [
        "".join(f".A MILL1 20210130 ES DH0{h}/PPP 0.{h}/DVH2/QRV 5/DC01300100/HGIFZZ9 4\n" for h in range(3, 10)),
        "GMT,A1,A1,A1\n,QINE,QINE,QINE\n" + "".join(f"2021-01-30 0{h}:00,1,2,{h}\n" for h in range(9)),
        "date,HH,rain accum,tmax,tmin\n" + "".join(f"20210130,{h},{h // 3},5,1\n" for h in range(1, 25)),
    ],
    ids=["durations", "ensemble", "counter"],
)
def test_other_damaged_layouts(text, write):
    for own in damaged(text):
        ends_well(hydroqr.open_gauges, write(own))


def test_damaged_tables_without_times(write):
    def numbers(path):
        table = read_lookup_table(path)
        return [table.gauges, *(table.numbers(column, "km2") for column in table.columns)]

    readings = write("gauge,date,flow\ng1,2021-01-30,1\ng1,2021-01-31,2\n", "readings.csv")
    for text in damaged("Gauges\ngauge_id,area (ha),lat,units\n" + "".join(f"g{i},{i}.5,4{i},ha\n" for i in range(8))):
        ends_well(numbers, write(text))
        ends_well(lambda path: hydroqr.open_gauges([readings, path]), write(text))


def test_damaged_zip_archives(sample_of, tmp_path):
    path = tmp_path / "export.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", sample_of("grdc").text)
    whole = path.read_bytes()
    for seed in range(20 * TRIALS):
        data, rng = bytearray(whole), random.Random(seed)
        data[rng.randrange(4, len(data))] = rng.randrange(256)
        path.write_bytes(data)
        ends_well(hydroqr.open_gauges, path)
