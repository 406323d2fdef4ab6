"""Physical constants in SI units, with the values of Jablonowski and Williamson (2006)."""

RADIUS = 6.371229e6
ROTATION = 7.29212e-5
GRAVITY = 9.80616
GAS_CONSTANT = 287.0
KAPPA = 2 / 7
HEAT_CAPACITY = GAS_CONSTANT / KAPPA

REFERENCE_TEMPERATURE = 300.0
"""Of the energy norm, and of the resting atmosphere whose gravity waves are treated implicitly."""
REFERENCE_PRESSURE = 1e5
LAPSE_RATE = 0.0065
"""Of the standard troposphere, in K/m."""

HOUR = 3600.0
DAY = 86400.0
