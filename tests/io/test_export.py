"""Exported networks, read back by us and as other programs read them."""

import csv
import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hrr_slepc.errors import InputError
from hrr_slepc.io.export import format_of, network_text, table_text
from hrr_slepc.io.networks import read_network
from hrr_slepc.protocol.network import Network, Sounding
from hrr_slepc.protocol.sphere import distance_km

DROPS = Network.at([50, 55], [170, -170], "<script>\x01&", instrument="dropsonde", top_hpa=238.423)
FLIGHT = Network.at([45, 50, 55, 45], [175, 170, -170, 175])
KML = {"": "http://www.opengis.net/kml/2.2"}

soundings = st.builds(
    Sounding,
    lat=st.floats(-90, 90),
    lon=st.floats(-180, 360).map(np.float64),
    variables=st.sampled_from(["all", "wind", "temperature"]),
    top_hpa=st.floats(0.1, 500),
    bottom_hpa=st.none() | st.floats(500, 1100),
    instrument=st.sampled_from(["radiosonde", "dropsonde", "aircraft", "surface", "satellite"]),
    hours=st.floats(0, 48),
    cloud_top_hpa=st.none() | st.floats(100, 1000),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    st.lists(soundings, min_size=1, max_size=4),
    st.floats(0, 5000),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
    st.sampled_from([",.", ";.", "\t."]),
)
def test_csv_reads_back_exactly(tmp_path_factory, rows, correlation, encoding, marks):
    network, path = (
        Network(tuple(rows), "plan", correlation, 0.25),
        tmp_path_factory.getbasetemp() / "plan.csv",
    )
    path.write_text(network_text(network, "csv").translate(str.maketrans(",.", marks)), encoding)
    read = read_network(path)
    assert replace(read, soundings=tuple(replace(each, origin="") for each in read.soundings)) == network


def test_mss_export_is_what_mss_imports_and_reads_back(tmp_path):
    text = network_text(replace(DROPS, name="=SUM(A1)"), "mss", FLIGHT)
    lines = text.splitlines()
    # MSS guesses the dialect from the last line, skips two lines, and takes the columns by position.
    title, _, *rows = csv.reader(lines, csv.Sniffer().sniff(lines[-1]))
    assert title == ["'=SUM(A1)"] and {len(row) for row in rows} == {9}
    lat, lon, level, pressure, leg, flown = np.array([row[2:8] for row in rows], dtype=float).T
    assert (lat.tolist(), lon.tolist()) == (FLIGHT.lat.tolist(), FLIGHT.lon.tolist())
    assert level == pytest.approx([0, 350, 350, 0], abs=0.01)
    assert pressure.tolist() == [1013.25, 238.423, 238.423, 1013.25]
    assert flown == pytest.approx(np.cumsum(leg), abs=0.01)

    (tmp_path / "plan.mss.csv").write_text(text)
    read = read_network(tmp_path / "plan.mss.csv")
    assert distance_km(DROPS.lat[:, None], DROPS.lon[:, None], read.lat, read.lon).min(axis=1).max() <= 50
    assert min(each.top_hpa for each in read.soundings) == pytest.approx(238.423, abs=0.01)


def test_mss_export_of_one_sounding_or_none(tmp_path):
    (tmp_path / "one.csv").write_text(network_text(Network.at([10], [20]), "mss"))
    assert read_network(tmp_path / "one.csv").lat.tolist() == [10]
    with pytest.raises(InputError, match="empty"):
        network_text(Network(), "mss")


def test_geojson_cuts_the_flight_at_the_date_line():
    *points, flight = json.loads(network_text(DROPS, "geojson", FLIGHT))["features"]
    assert [point["geometry"]["coordinates"] for point in points] == [[170, 50], [-170, 55]]
    out, beyond, home = flight["geometry"]["coordinates"]
    assert out[0] == home[-1] == [175, 45]
    assert out[-1] == [180, beyond[0][1]] and beyond[-1] == [-180, home[0][1]]
    assert max(np.abs(np.diff(line, axis=0)).max() for line in (out, beyond, home)) < 2


def test_kml_keeps_text_as_text():
    document = ElementTree.fromstring(network_text(DROPS, "kml", FLIGHT).encode()).find("Document", KML)
    assert document.findtext("name", namespaces=KML) == "<script>\ufffd&"
    points = [each.text for each in document.iterfind(".//Point/coordinates", KML)]
    assert points == ["170.000000,50.000000", "-170.000000,55.000000"]
    assert len(document.findall(".//LineString", KML)) == 3


def test_tables_disarm_formulas_and_keep_numbers():
    cells = ["=SUM(A1)", " @x", "-1+1", 'a,\r"b', -1.5, np.float32(-0.5), "-2e-3", None]
    header, row = csv.reader(io.StringIO(table_text(["+name"], [cells]), newline=""))
    assert header == ["'+name"]
    assert row == ["'=SUM(A1)", "' @x", "'-1+1", 'a,\r"b', "-1.5", "-0.5", "-2e-3", ""]


def test_the_suffix_gives_the_format():
    names = "a.csv", "a.MSS.csv", "mss.csv", "a.geojson", "a.kml"
    assert list(map(format_of, names)) == ["csv", "mss", "csv", "geojson", "kml"]
    with pytest.raises(InputError, match=r"a\.xlsx: .*\.geojson"):
        format_of("a.xlsx")
