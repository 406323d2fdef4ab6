"""Lists of radiosonde stations: NOAA's IGRA station list, or a table."""

import re
from pathlib import Path

from hrr_slepc.errors import InputError
from hrr_slepc.io.soundings import read_soundings
from hrr_slepc.io.spelling import parse_angle
from hrr_slepc.io.table import parse_table
from hrr_slepc.io.text import read_text
from hrr_slepc.protocol.network import Network, Sounding

# The format has fixed columns, but an accent in a name or an editor's tabs shift them.
_IDENTIFIER = r"\s*[A-Z]{3}[A-Z0-9]{8}\s+"
_DECIMAL = r"[-−]?\d{1,4}[.,]\d+"
_STATION = re.compile(
    rf"{_IDENTIFIER}(?P<lat>{_DECIMAL})\s+(?P<lon>{_DECIMAL})\s+{_DECIMAL}\s(.*\s)?"
    r"\d{4}\s+(?P<last_year>\d{4})\s+\d+\s*",
    re.IGNORECASE,
)
_MOBILE_LATITUDE = -98.8888


def read_stations(path: str | Path) -> Network:
    """A radiosonde at each station of a CSV file, or at each active, fixed station of an IGRA list."""
    path = Path(path)
    text = read_text(path)
    return parse_igra(text, path) if is_igra(text) else read_soundings(parse_table(text, path))


def is_igra(text: str) -> bool:
    return any(map(_STATION.fullmatch, text.split("\n", 50)[:50]))


def parse_igra(text: str, path: Path) -> Network:
    """The fixed stations that reported in the list's latest year or the one before.

    Two years, since a list that is made in January has not yet heard from every station.
    """
    stations: dict[int, re.Match[str]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        is_title = not stations and not re.match(rf"{_IDENTIFIER}-?\d", line)
        if match := _STATION.fullmatch(line):
            stations[number] = match
        elif line.strip() and not line.lstrip().startswith("#") and not is_title:
            raise InputError(
                f"{path}, line {number}: this is not an IGRA station: identifier, latitude, longitude, "
                "elevation, name, first year, last year and count. Is the file truncated?"
            )
    latest = max(int(match["last_year"]) for match in stations.values())
    soundings = []
    for number, match in stations.items():
        lat, lon = parse_angle(match["lat"], "latitude"), parse_angle(match["lon"], "longitude")
        if lat != _MOBILE_LATITUDE and int(match["last_year"]) >= latest - 1:
            soundings.append(Sounding(lat, lon, origin=f"{path.name}, line {number}"))
    return Network(tuple(soundings), path.stem)
