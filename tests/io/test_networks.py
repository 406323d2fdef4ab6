"""Networks, tracks and station lists as people save them."""

from dataclasses import replace

import numpy as np
import pytest

from hrr_slepc.errors import InputError
from hrr_slepc.io.networks import read_network
from hrr_slepc.io.stations import read_stations
from hrr_slepc.io.tracks import flight_level_at, pressure_at
from hrr_slepc.protocol.network import Sounding
from hrr_slepc.protocol.sphere import distance_km, path_km
from support import data_file

CLEAN = "lat,lon,variables,top_hpa\n45.5,-20.25,wind,250.5\n-33,151,,\n"
EXPECTED = [Sounding(45.5, -20.25, "wind", 250.5), Sounding(-33, 151)]
ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
SPELLINGS = [
    CLEAN,
    *(f"Évora\n{CLEAN.replace('45.5', '45.5°')}".encode(encoding) for encoding in ENCODINGS),
    *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n,,,\n\n", ",,\n")),
    *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " , ")),
    CLEAN.upper(),
    CLEAN.replace(",", ";").replace(".", ","),
    CLEAN.replace("-", "−"),
    CLEAN.replace("-20.25", "339.75"),
    "sep=:\n" + CLEAN.replace(",", ":"),
    "lat lon survey\n2024 campaign\n# lat,lon\n" + CLEAN + "# it's 5\" long\n",
    "Latitude,Lon (deg),Variables,Top [hPa]\n45.5N,20.25 W,Wind,250.5 hPa\nS33,151°E,NA,NA",
    "lat,lon,variables,top_hpa\ndeg,deg,,hPa\n45°30'N,20°15′00″W,wind,250.5 # first\n33 S,151",
    ',Station ID,lat,lon,variables,top_hpa,Comment\n0,A,"45,5",-20.25,wind,250.5,"a,\n# b"\n1,B,-33,151',
    "# lat   lon variables top_hpa\n  45.5  -20.25 wind 250.5\n-33\t151 all 2e2\n",
    "lat,lon,variables,top_hpa\n45.5,-20.25,wind,250.5\nlat,lon,variables,top_hpa\n-33,151\n",
]
MSS = "Plan\nIndex;Location;Lat (+-90);Lon (+-180);Flightlevel;Pressure (hPa);Leg dist. (km);Comments\n"
IGRA = (
    "AAM00000001  17.1170  -61.7830   10.0    CLOSED 1990                    1947 1993  13896\n"
    "AAM00000002  24.4333   54.6500   16.0 KS OPEN                           1983 2022  38848\n"
    "AAM00000003 -25.2500 -155.3700 -999.9                                   1935 2021   2477\n"
    "ZZV00000004 -98.8888 -998.8888 -998.8    SHIP                           1979 2022   3788\n"
)


@pytest.fixture
def save(tmp_path):
    def write(content):
        (tmp_path / "flight.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "flight.csv"

    return write


@pytest.mark.parametrize("content", SPELLINGS, ids=range(len(SPELLINGS)))
def test_every_spelling_gives_the_clean_result(content, save):
    assert [replace(each, origin="") for each in read_network(save(content)).soundings] == EXPECTED


def test_name_origin_and_network_wide_columns(save):
    header = "lat,lon,instrument,cloud_top_hpa,error_correlation_km,error_correlation_log_pressure"
    network = read_network(save(f"Title\n{header}\n\n1,2,satellite,700,300,0.2\n3,4,,,300,\n"))
    assert network.soundings[0] == Sounding(
        1, 2, instrument="satellite", cloud_top_hpa=700, origin="flight.csv, line 4"
    )
    assert network.name == "flight"
    assert (network.error_correlation_km, network.error_correlation_log_pressure) == (300, 0.2)


def test_a_header_alone_is_an_empty_network(save):
    assert len(read_network(save("lat,lon"))) == len(read_network(save(MSS))) == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (b"PK\x03\x04", "spreadsheet"),
        ("45,10\n", "no line names the columns"),
        ("lat,longitdue\n", "line 1: unknown column 'longitdue'. Did you mean 'lon'"),
        ("lat,lon (°W)\n", "unknown column .*degrees east"),
        ("lat,name\n", "no column 'lon'"),
        ("lat,lon,Top (km)\n", "Did you mean 'top_hpa'"),
        ("lat,lon,Latitude\n", "'lat' and 'Latitude' are the same"),
        ("1,2\nlat,lon\n3,4", "line 1: this row is above the header"),
        ("lat,lon\n142.9,20", "line 2: latitude 142.9 .*swapped"),
        ("lat,lon\n20W,45N", "line 2: .*swapped"),
        ("lat,lon\n45,-20W", "minus sign and a hemisphere"),
        ("lat,lon\n45°70',20", "degrees, minutes and seconds"),
        ("lat,lon\n45,5,20,5", "line 2: the row has 4 values.*Decimal commas"),
        ("lat,lon\n1,2\nnan,20", "line 3: lat is missing"),
        ("lat,lon\n#N/A,20", "line 2: lat '#N/A' is not a latitude"),
        ("lat lon top_hpa hours\n1 2 3", "line 2: the row has 3 values"),
        ("name,lat,lon\n#1,45,20", "a comment or a label"),
        ("name,lat,lon\nA,1,2\nB,3,4\nTotal,4,6\n", "line 4: .*summary"),
        ('lat,lon,name\n1,2,"open\n3,4,b', "line 2: a quotation mark"),
        ("lat;lon;bottom_hpa\n1;2;1,000", "'1,000' is ambiguous"),
        ("lat;lon;error_correlation_km\n1;2;1.200", "'1.200' is ambiguous. Write 1200 or 1.2"),
        ("lat,lon,variables\n1,2,temp", "Did you mean 'temperature'"),
        ("lat,lon,error_correlation_km\n1,2,100\n3,4,200", "line 3: .*one value"),
        ("lat,lon,flightlevel\n1,2,350", "Give a drop spacing"),
        (MSS + "0;A;0;0;0;1013;0;\n1;B;0;9;0;1013;0;", "none is made from above 850 hPa"),
        (MSS + "0;A;0;0;35000;238;0;\n1;B;0;9;350;238;0;", "line 3: flight level 35000"),
        (MSS + "0;A;0;0;350;238;0;\n1;B;0;180;350;238;0;", "line 4: .*antipode"),
        (MSS + "0;A;0;0;350;238;0;", "only waypoint"),
        (IGRA[:-30], "line 4: .*truncated"),
    ],
)
def test_faults_are_named(content, cause, save):
    with pytest.raises(InputError, match=rf"flight\.csv.*{cause}"):
        read_network(save(content))


def test_drops_are_evenly_spaced_round_a_corner_and_across_the_date_line(save):
    path = save("lat,lon,hours\n0,178,0\n0,-177,2.5\n0,-177,2.5\n3,-177,4")
    drops = read_network(path, drop_spacing_km=2 * float(distance_km(0, 0, 0, 1)))
    np.testing.assert_allclose(drops.lat, [0, 0, 0, 1, 3], atol=1e-8)
    np.testing.assert_allclose(drops.lon % 360, [178, 180, 182, 183, 183])
    assert [each.hours for each in drops.soundings] == pytest.approx([0, 1, 2, 3, 4])
    assert {(each.instrument, each.top_hpa) for each in drops.soundings} == {("dropsonde", 200)}
    for spacing in 0, -5, np.nan, 1e-9:
        with pytest.raises(InputError, match="spacing"):
            read_network(path, drop_spacing_km=spacing)


@pytest.mark.parametrize(("level", "hpa"), [(0, 1013.25), (350, 238.429), (400, 187.539)])
def test_flight_levels_agree_with_mss(level, hpa):
    assert pressure_at(level) == pytest.approx(hpa, abs=0.01)
    assert flight_level_at(hpa) == pytest.approx(level, abs=0.01)


def test_sondes_fall_from_the_aircraft_and_none_from_the_ground(save):
    drops = read_network(save(MSS + "0;A;0;0;0;1013;0;\n1;B;0;9;400;188;1001;"))
    assert path_km(drops.lat, drops.lon) == pytest.approx(np.arange(9) * 100)
    levels = [flight_level_at(each.top_hpa) for each in drops.soundings]
    assert levels == pytest.approx(np.arange(2, 11) * 40, rel=1e-3)


def test_the_real_mss_track():
    drops = read_network(data_file("mss_flight_track.csv"))
    assert len(drops) == 56
    assert distance_km(drops.lat[0], drops.lon[0], 55.15, -23.74) == pytest.approx(300)
    assert min(each.top_hpa for each in drops.soundings) == pytest.approx(188, abs=1)


@pytest.mark.parametrize("read", [read_stations, read_network])
def test_station_lists_give_the_active_fixed_stations(read, save):
    stations = read(save(f"Stations\n{IGRA}\n".replace("\n", "\r\n").encode("utf-16")))
    assert [(each.lat, each.lon) for each in stations.soundings] == [(24.4333, 54.65), (-25.25, -155.37)]
    assert read(save("Station;Latitude;Longitude;Elevation (m)\nA;1;2;30")).lon.tolist() == [2]


def test_the_real_igra_list():
    stations = read_stations(data_file("igra2-station-list.txt"))
    assert len(stations) == 891
    assert stations.soundings[0] == Sounding(24.4333, 54.65, origin="igra2-station-list.txt, line 2")
