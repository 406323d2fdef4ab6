"""The columns of a network file, and the headings by which each may go."""

import difflib
import re

from hrr_slepc.io.spelling import plain_symbols

LABEL = "label"
NETWORK_WIDE = ("error_correlation_km", "error_correlation_log_pressure")
OF_SOUNDINGS = ("lat", "lon", "variables", "top_hpa", "bottom_hpa", "instrument", "hours", "cloud_top_hpa")
OF_TRACKS = ("flight_level", "pressure_hpa", "leg_km", "flown_km")

_DEGREES = "in|decimal|dec|dd|degrees?|degs?|wgs84"
_HPA = "(pressure)?(in)?(hpa|mb|mbar)"
# Matched against a heading's letters and digits. Units must be ours: "Lon (°W)" and "Top (km)" are unknown.
_HEADINGS = {
    "lat": f"(station|site|decimal)?lat(itude)?s?({_DEGREES}|n|north|90)*",
    "lon": f"(station|site|decimal)?(lon|long|lng|longitude)s?({_DEGREES}|e|east|180|0|360)*",
    "variables": "variables?",
    "top_hpa": f"top{_HPA}",
    "bottom_hpa": f"bottom{_HPA}",
    "cloud_top_hpa": f"cloudtop{_HPA}",
    "instrument": "instruments?",
    "hours": "hours?h?",
    "error_correlation_km": "errorcorrelationkm",
    "error_correlation_log_pressure": "errorcorrelationlogpressure",
    "flight_level": "flightlevel(hft)?",
    "pressure_hpa": "pressurehpa",
    "leg_km": "legdist(ance)?km",
    "flown_km": "cumdist(ance)?km",
    LABEL: "(station|site|sonde|sounding|drop|waypoint|point|location|place|wmo|icao|igra|row)?"
    r"(names?|id|identifier|index|idx|number|no|nr|code|label)?|n|fid|unnamed\d+"
    "|comments?|notes?|remarks?|description|country|state|city|elev(ation)?m?",
}


def column_of(heading: str) -> str | None:
    """The column that a heading names, `LABEL` for one that is only for people, or None."""
    word = re.sub(r"[\W_]", "", plain_symbols(heading).lower())
    return next((column for column, pattern in _HEADINGS.items() if re.fullmatch(pattern, word)), None)


def suggestion(heading: str) -> str:
    """What to say of an unknown heading."""
    word = plain_symbols(heading).lower()
    known = [*OF_SOUNDINGS, *NETWORK_WIDE]
    spellings = {"latitude": "lat", "longitude": "lon", "name": "name", "comment": "comment"}
    spellings |= {name: name for name in known} | {name.removesuffix("_hpa"): name for name in known}
    stem = re.split(r"[^a-z]", word)[0]
    close = difflib.get_close_matches(word, spellings, 1, 0.65) or difflib.get_close_matches(
        stem, spellings, 1, 0.65
    )
    if not close:
        return f"The columns are {', '.join(known)}, and labels such as name or comment."
    column = spellings[close[0]]
    units = {"lat": ", in degrees north", "lon": ", in degrees east"}.get(column, "")
    return f"Did you mean '{column}'{units}?"
