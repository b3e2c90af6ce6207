"""Synthetic GRIB files, laid out as the products of weather services are."""

import gzip

import eccodes
import numpy as np
import pandas as pd
import pytest
import shapely

import hydroqr

CATCHMENT = {"a": shapely.box(-2.5, 49.5, 0.5, 51.5)}
GRID = {
    "Ni": 10,
    "Nj": 6,
    "latitudeOfFirstGridPointInDegrees": 53,
    "latitudeOfLastGridPointInDegrees": 48,
    "longitudeOfFirstGridPointInDegrees": 355,
    "longitudeOfLastGridPointInDegrees": 4,
    "iDirectionIncrementInDegrees": 1,
    "jDirectionIncrementInDegrees": 1,
}
# Its mean over the catchment is 1, and nowhere else.
PATTERN = np.tile(np.arange(10) / 4, (6, 1)) * np.array([9, 9, 1, 1, 9, 9])[:, None]


def message(value, edition=2, issued="2024-01-01", sample=None, **keys):
    own = eccodes.GRIBMessage.from_samples(sample or f"regular_ll_sfc_grib{edition}")
    issued = pd.Timestamp(issued)
    keys = ({} if sample else GRID) | {"dataDate": int(f"{issued:%Y%m%d}"), "dataTime": int(f"{issued:%H%M}")} | keys
    for key, setting in (keys | {"bitsPerValue": 24}).items():
        own.set(key, setting, check_values=False)
    own.set_array("values", np.ravel(value if np.ndim(value) else value * PATTERN))
    return own.get_buffer()


def total(value, start, end, template=8, **keys):
    codes = {"centre": 7, "productDefinitionTemplateNumber": template, "parameterCategory": 1, "parameterNumber": 8}
    return message(
        value, **codes | {"typeOfProcessedData": 1, "stepType": "accum", "stepRange": f"{start}-{end}"} | keys
    )


def temperature(value, step, **keys):
    return message(value, paramId=167, step=step, **keys)


@pytest.fixture
def means(tmp_path):
    def means(*files, pack=bytes, catchment=CATCHMENT, **options):
        for number, own in enumerate(files):
            (tmp_path / f"{number}.grb").write_bytes(pack(b"".join(own)))
        return hydroqr.catchment_means(tmp_path / "*.grb", catchment, **options).sel(gauge="a")

    return means


def only_value(curves):
    (value,) = curves.values[curves.notnull()]
    return value


def hours(archive):
    return (archive["lead"] / np.timedelta64(1, "h")).values.tolist()


@pytest.mark.parametrize("since_the_issue", [False, True])
@pytest.mark.parametrize("chunks", [None, {}])
def test_gfs_starts_its_totals_anew_every_six_hours(means, since_the_issue, chunks):
    fallen = {0: 0, 3: 1, 6: 3, 9: 7, 12: 7.5}
    files = [[temperature(280, 0)]]
    for end in (3, 6, 9, 12):
        starts = [(end - 1) // 6 * 6] + [0] * since_the_issue
        files.append(
            [*(total(fallen[end] - fallen[start], start, end) for start in starts), temperature(280 + end, end)]
        )
        files[-1].append(message(5, paramId=165, step=end))
    found = means(*files, chunks=chunks)
    assert {*found.data_vars} == {"tp", "t2m"}
    assert (found["tp"].chunks is None) == (chunks is None)
    assert (found["tp"].attrs["units"], found.attrs["clock"]) == ("mm", "UTC")
    assert hours(found)[:4] == [0, 3, 6, 9]
    np.testing.assert_allclose(found["tp"][0, :4], [1, 2, 4, 0.5], atol=1e-4)
    np.testing.assert_allclose(found["t2m"][0, :4], [280, 283, 286, 289], atol=1e-3)


def test_an_ensemble_with_a_control_and_a_lost_message(means):
    files = [
        [
            total((member + 1) * end * (day + 1), 0, end, 11, perturbationNumber=member, issued=f"2024-01-0{day + 1}")
            for end in (0, 6, 12)
            for member in (2, 0, 1)
            if (day, member, end) != (1, 2, 12)
        ]
        for day in (0, 1)
    ]
    found = means(*files)["tp"]
    assert found.dims == ("issue_time", "lead", "member")
    np.testing.assert_allclose(found, [[[6, 12, 18]] * 2, [[12, 24, 36], [12, 24, np.nan]]], atol=1e-3)


def test_ecmwf_labels_its_totals_as_instants_in_grib_1(means):
    found = means([message(depth, 1, paramId=228, step=end) for end, depth in ((6, 0.002), (12, 0.005), (18, 0.005))])
    assert hours(found) == [0, 6, 12]
    np.testing.assert_allclose(found["tp"][0], [0.002, 0.003, 0], atol=1e-7)


@pytest.mark.parametrize("kind", ["ea", "l5"])
def test_a_reanalysis_is_a_record_of_the_hours_before_its_stamps(means, kind):
    """ERA5 holds the rain of each hour, and ERA5-Land all since midnight, under the same labels."""
    rain = np.random.default_rng(0).exponential(1e-3, (2, 24))
    stored = rain.cumsum(axis=1) if kind == "l5" else rain
    keys = {"paramId": 228, "marsClass": kind, "stepType": "accum"}
    found = means(
        [
            message(depth, 1, f"2024-01-0{day + 1}", **keys, stepRange=f"{hour}-{hour + 1}")
            for (day, hour), depth in np.ndenumerate(stored)
        ]
    )
    assert found["day"].values[0] == np.datetime64("2024-01-01")
    np.testing.assert_allclose(found["tp"], rain, atol=1e-7)


def test_mrms_has_its_own_table_and_codes_and_comes_packed(means):
    unseen, partly = np.where(PATTERN < 1.1, -3, PATTERN), np.where(np.arange(60).reshape(6, 10) == 24, -1, PATTERN)
    keys = {"centre": 161, "discipline": 209, "parameterCategory": 6, "parameterNumber": 37}
    files = [[message(own, issued=f"2024-01-01 0{i + 1}:00", **keys)] for i, own in enumerate([2, unseen, partly])]
    found = means(*files, pack=gzip.compress)["rain"]
    assert found.attrs["units"] == "mm"
    np.testing.assert_allclose(found[0, :4], [2, np.nan, 1, np.nan], atol=1e-4)


def test_hourly_analyses_of_rain_are_a_record(means):
    found = means(*([total(hour + 1, 0, 1, issued=f"2024-01-01 0{hour}:00")] for hour in range(3)))
    np.testing.assert_allclose(found["tp"][0, :4], [1, 2, 3, np.nan], atol=1e-4)


def test_a_bitmap_and_a_single_field(means):
    values = np.where(PATTERN == 1, 9999, 280 + PATTERN)
    files = [temperature(values, 0, bitmapPresent=1)]
    with pytest.warns(UserWarning, match="no means for 'a'"):
        assert means(files, step="1h")["t2m"].count() == 0
    assert only_value(means(files, step="1h", min_cover=0.5)["t2m"]) == pytest.approx(281)


def test_chances_are_not_taken_for_rain(means):
    found = means([total(90, 0, 6, 9), total(2, 0, 6), total(70, 0, 6, 10, percentileValue=90)])
    assert float(found["tp"].sum()) == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("sample", ["reduced_gg_pl_96_grib2", "regular_gg_sfc_grib1", "rotated_ll_sfc_grib2"])
def test_other_grids(means, sample):
    blank = eccodes.GRIBMessage.from_samples(sample)
    longitude, latitude = blank.get_array("longitudes"), blank.get_array("latitudes")
    middle = len(longitude) // 3 + 8
    x, y = (longitude[middle] + 180) % 360 - 180, latitude[middle]
    values = 280 + latitude / 4 + 3 * np.sin(np.radians(longitude))
    found = means([temperature(values, 0, sample=sample)], catchment={"a": shapely.Point(x, y).buffer(4)}, step="1h")
    assert only_value(next(iter(found.data_vars.values()))) == pytest.approx(values[middle], abs=0.05)


def test_refusals(means):
    with pytest.raises(ValueError, match="choose from 'tp'"):
        means([total(1, 0, 6)], variables="rainfall")
    with pytest.raises(ValueError, match="truncated or damaged"):
        means([total(1, 0, 6), total(1, 0, 12)[:-20]])
    with pytest.raises(ValueError, match="comes twice"):
        means([total(1, 0, 6)], [total(2, 0, 6)])
