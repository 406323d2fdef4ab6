"""Reads a network from any of its formats: a table of soundings, a flight track or a station list."""

from pathlib import Path

from hrr_slepc.errors import InputError
from hrr_slepc.io.soundings import read_soundings
from hrr_slepc.io.stations import is_igra, parse_igra
from hrr_slepc.io.table import parse_table
from hrr_slepc.io.text import read_text
from hrr_slepc.io.tracks import DEFAULT_DROP_SPACING_KM, is_mss_track, read_track
from hrr_slepc.protocol.network import Network


def read_network(path: str | Path, drop_spacing_km: float | None = None) -> Network:
    """The network in a file, named by the file's stem; see docs/input-files.md.

    Each row is a sounding. With `drop_spacing_km` the rows are waypoints instead, and dropsondes fall along
    the track at that spacing. A flight track from MSS is always waypoints, with drops 100 km apart by
    default. An IGRA station list gives its active stations.
    """
    path = Path(path)
    text = read_text(path)
    if is_igra(text):
        if drop_spacing_km is not None:
            raise InputError(f"{path}: this is a station list, not a track, so it takes no drop spacing.")
        return parse_igra(text, path)
    table = parse_table(text, path)
    if drop_spacing_km is not None:
        return read_track(table, drop_spacing_km)
    return read_track(table, DEFAULT_DROP_SPACING_KM) if is_mss_track(table) else read_soundings(table)
