"""Places from files, and scattered over areas whose shares are known on paper."""

import json

import numpy as np
import pandas as pd
import pytest

from lrfhss_core.deployment import read_places, scatter


def square(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def test_a_file_as_a_spreadsheet_saves_it(tmp_path):
    text = "Herd 7;;\r\nTag;Lat;Long\r\nÄ1;-23,698;133,881\r\nB2;-90;180\r\n;;\r\n"
    (tmp_path / "herd.csv").write_bytes(text.encode("cp1252"))
    assert read_places(tmp_path / "herd.csv").to_dict("list") == {
        "latitude_deg": [-23.698, -90],
        "longitude_deg": [133.881, 180],
        "Tag": ["Ä1", "B2"],
    }


def test_a_latitude_of_95_is_refused_with_its_line(tmp_path):
    (tmp_path / "herd.csv").write_text("latitude,longitude\n10,20\n95,20\n")
    with pytest.raises(ValueError, match=r"line 3: latitude_deg .*95"):
        read_places(tmp_path / "herd.csv")


def test_a_json_array_of_stations(tmp_path):
    stations = [
        {"name": "Site 1", "lng": 11.25, "lat": 41.5, "type": "dish", "antenna": [{"band": "UHF"}]},
        {"name": "South", "lng": "-70.6", "lat": "33.4", "type": "yagi", "antenna": []},
    ]
    (tmp_path / "stations.json").write_text(json.dumps(stations))
    places = read_places(tmp_path / "stations.json")
    assert places.iloc[:, :3].to_numpy().tolist() == [[41.5, 11.25, "Site 1"], [33.4, -70.6, "South"]]


def test_geojson_points(tmp_path):
    shapes = [{"type": "Point", "coordinates": [133.5, -23.5, 600]}, {"type": "MultiPoint", "coordinates": [[4, 44]]}]
    features = [{"type": "Feature", "properties": {"tag": "007"}, "geometry": shape} for shape in shapes]
    (tmp_path / "herd.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert read_places(tmp_path / "herd.json").to_numpy().tolist() == [[-23.5, 133.5, "007"], [44, 4, "007"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("lat_deg,lat_min,lon_deg,lon_min\n23,41.9,133,52.9", "'lat_min' seems to hold the minutes"),
        ("lat,N/S,lon\n23.7,S,133.9", "'N/S' seems to hold the hemisphere of latitude_deg"),
        ("lat,ns,lon,ew\n33.4,South,70.6,West", "'ns' seems to hold the hemisphere of latitude_deg"),
        ("lat,lon,ew\n40.4,3.7,w.\n0,0,\n48.1,11.6,east", "'ew' seems to hold the hemisphere of longitude_deg"),
        ('[{"lat": 33.4, "lon": 70.6, "side": "Sur"}]', "'side' seems to hold the hemisphere"),
        ('[{"lat": 41.5, "lon": 11.25}, {"name": "lost"}]', "latitude_deg in row 1"),
        ('// mine\n[{"lat": 41.5, "lon": 11.25}]', "JSON array of places: .*line 1"),
        ('[{"lat": 41.5, "lon": 11.25}, 7]', "JSON array of places"),
        (json.dumps(polygon(square(0, 0, 1, 1))), "feature 1 is a Polygon; scatter"),
        ('{"type": "Point", "coordinates": [-23.5, 133.5]}', "swapped"),
        pytest.param("x" * 9000, "a header with latitude_deg", id="long"),
    ],
)
def test_places_that_would_be_misread_are_refused_briefly(tmp_path, text, cause):
    (tmp_path / "herd.txt").write_text(text)
    with pytest.raises(ValueError, match=cause) as caught:
        read_places(tmp_path / "herd.txt")
    assert len(str(caught.value)) < 500


def test_places_are_even_in_area_and_not_in_degrees():
    places = scatter(20_000, (-180, -90, 180, 90))
    assert (places.latitude_deg.abs() > 30).mean() == pytest.approx(0.5, abs=0.012)  # 1 − sin 30°
    assert (places.longitude_deg > 90).mean() == pytest.approx(0.25, abs=0.012)


def test_a_seed_gives_the_same_places_however_many():
    pd.testing.assert_frame_equal(scatter(50, "australia", seed=3), scatter(30_000, "Australia", seed=3).head(50))
    assert not scatter(50, "Australia", seed=3).equals(scatter(50, "Australia", seed=4))


def test_tasmania_gets_its_share_of_australia():
    # 68,400 of 7,688,000 km²
    assert (scatter(50_000, "Australia").latitude_deg < -40).mean() == pytest.approx(0.0089, abs=0.002)


def test_areas_across_the_date_line():
    split = {"type": "MultiPolygon", "coordinates": [[square(170, 0, 180, 9)], [square(-180, 0, -150, 9)]]}
    found = [
        scatter(8000, area) for area in ((170, 0, -150, 9), (170, 0, 210, 9), split, polygon(square(170, 0, 210, 9)))
    ]
    for places in found:
        assert (places.longitude_deg.between(170, 180) | places.longitude_deg.between(-180, -150)).all()
        assert (places.longitude_deg > 0).mean() == pytest.approx(0.25, abs=0.02)


def test_a_ring_of_many_corners_is_filled_evenly():
    turn = np.linspace(0, 2 * np.pi, 50_000)
    places = scatter(20_000, polygon(np.column_stack([np.cos(turn), np.sin(turn)]).tolist()))
    radius = np.hypot(places.latitude_deg, places.longitude_deg)
    assert radius.max() < 1
    assert (radius < 0.5).mean() == pytest.approx(0.25, abs=0.012)


def test_holes_stay_empty_and_overlaps_count_once(tmp_path):
    shapes = [polygon(square(0, 0, 3, 3), square(1, 1, 2, 2)), polygon(square(2, 0, 4, 3)), None]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    (tmp_path / "farm.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8-sig")
    places = scatter(22_000, tmp_path / "farm.geojson")
    counts = np.histogram2d(places.latitude_deg, places.longitude_deg, [range(4), range(5)])[0].ravel()
    assert counts[5] == 0
    assert np.delete(counts, 5) == pytest.approx(2000, abs=170)


@pytest.mark.parametrize(
    ("area", "cause"),
    [
        ("Austrlia", "did you mean 'Australia'"),
        ("USA", "did you mean 'United States of America'"),
        ("US", "did you mean 'United States of America'"),
        ("UK", "did you mean 'United Kingdom'"),
        ((-44, 113, -10, 154), r"south, in a box of \(west, south, east, north\)"),
        ((0, 10, 5, 0), "south below north"),
        ((0, 10, 5), "a box of"),
        (polygon(square(-44, 113, -10, 154)), r"\[longitude, latitude\], in that order"),
        (polygon(square(170, 0, -150, 9)), "from longitude 170 to -150, which could be either way"),
        (polygon([[0, 0], [1, 1]]), "three or more"),
        (polygon([[0, 0], [1, 0], [2, 0]]), "encloses nothing"),
        ({"type": "Point", "coordinates": [0, 0]}, "no Polygon"),
        ({"type": "Polygon"}, "not valid GeoJSON"),
    ],
)
def test_a_bad_area_is_named(area, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        scatter(10, area)
