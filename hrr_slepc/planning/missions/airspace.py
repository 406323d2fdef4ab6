"""The shortest ways round closed areas, by a visibility graph on the sphere."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import shortest_path

from hrr_slepc.parallel import Matrix, Vector
from hrr_slepc.protocol import sphere
from hrr_slepc.protocol.regions import AnyRegion, Outline
from hrr_slepc.protocol.sphere import EARTH_RADIUS_KM

Place = tuple[float, float]

# An edge is a fence of posts this far apart, which no leg passes more closely. So no leg slips through.
CLEARANCE_KM = 5.0
# Turning points stand this far from the corners of the edge, simplified to within the tolerance.
_STAND_OFF_KM, _TOLERANCE_KM = 13.0, 3.0
_POSTS_IN_A_RUN, _PAIRS_AT_ONCE = 64, 200_000


def snapped(lat: Vector, lon: Vector) -> Matrix:
    """Places, shape (places, 2), to a hundredth of a degree: a waypoint table holds that exactly."""
    return np.column_stack([lat, (np.asarray(lon) + 180) % 360 - 180]).round(2) + 0.0


def km_between(here: Matrix, there: Matrix) -> Matrix:
    """Great circles from each of some places to each of others."""
    return sphere.distance_km(here[:, :1], here[:, 1:], *there.T)


class Airspace:
    """All that is outside `regions`. Only what lies within `reach_km` of `home` is charted."""

    def __init__(self, regions: Sequence[AnyRegion], home: Place = (0, 0), reach_km: float = np.inf) -> None:
        self._regions = regions
        fences = [_posts(outline) for region in regions for outline in region.outlines()]
        runs = [run for fence in fences for run in np.array_split(fence, -(-len(fence) // _POSTS_IN_A_RUN))]
        self._runs = [
            run for run in runs if sphere.distance_km(*home, *sphere.coordinates(run)).min() < reach_km
        ]
        self._corners = np.empty((0, 2))
        if self._runs:
            # Imported here, as it would cost every rank of every command 7 MB.
            from scipy.spatial import KDTree

            self._posts = KDTree(np.vstack(self._runs))
            self._middles = np.array([run[len(run) // 2] for run in self._runs])
            corners = np.vstack([_simplified(fence) for fence in fences])
            around = [
                sphere.circle(*place, _STAND_OFF_KM, 9)
                for place in zip(*sphere.coordinates(corners), strict=True)
            ]
            places = np.unique(snapped(*np.hstack(around)), axis=0)
            is_near = sphere.distance_km(*home, *places.T) < reach_km
            self._corners = places[is_near & self.is_open(places, 0.85 * _STAND_OFF_KM)]
        if len(self._corners):
            self._between, self._before = shortest_path(
                self._straight_km(self._corners, self._corners), return_predecessors=True
            )
        self._seen: dict[Place, Vector] = {}
        self._room: dict[Place, tuple[list[float], float]] = {}

    def is_open(self, places: Matrix, margin_km: float = CLEARANCE_KM) -> Vector:
        is_open = np.ones(len(places), bool)
        for region in self._regions:
            is_open &= ~region.contains(*places.T)
        if self._runs:
            is_open &= EARTH_RADIUS_KM * self._posts.query(sphere.unit_vectors(*places.T))[0] > margin_km
        return is_open

    def km(self, here: Matrix, there: Matrix) -> Matrix:
        """The shortest way from each of some open places to each of others; infinite where there is none."""
        if len(there) < len(here):
            return self.km(there, here).T
        lengths = self._straight_km(here, there)
        if len(self._corners):
            leaving, arriving = (self._straight_km(places, self._corners) for places in (here, there))
            for row, first in zip(lengths, leaving, strict=True):
                if (is_blocked := np.isinf(row)).any() and (is_seen := np.isfinite(first)).any():
                    to_corners = (first[is_seen, None] + self._between[is_seen]).min(axis=0)
                    row[is_blocked] = (to_corners + arriving[is_blocked]).min(axis=1)
        return lengths

    def way(self, here: Place, there: Place) -> list[Place] | None:
        """The waypoints of the shortest way, with both ends, or None."""
        if not self._runs or self._is_clear(here, there):
            return [here, there]
        if not len(self._corners):
            return None
        leaving, arriving = self._to_corners(here), self._to_corners(there)
        lengths = leaving[:, None] + self._between + arriving
        if np.isinf(lengths.min()):
            return None
        first, last = np.unravel_index(lengths.argmin(), lengths.shape)
        turns = [last]
        while turns[0] != first:
            turns.insert(0, self._before[first, turns[0]])
        return [here, *map(tuple, self._corners[turns].tolist()), there]

    def _is_clear(self, here: Place, there: Place) -> bool:
        for place in (each for each in (here, there) if each not in self._room):
            point = sphere.unit_vectors(*place)
            self._room[place] = point.tolist(), self._posts.query(point)[0] - CLEARANCE_KM / EARTH_RADIUS_KM
        (start, room), (end, more_room) = self._room[here], self._room[there]
        # Most legs are shorter than the room round their two ends.
        if min(room, more_room) > 0 and 2 * math.asin(min(math.dist(start, end) / 2, 1)) < room + more_room:
            return True
        return bool(np.isfinite(self._straight_km(np.array([here]), np.array([there]))).all())

    def _to_corners(self, place: Place) -> Vector:
        if place not in self._seen:
            self._seen[place] = self._straight_km(np.array([place]), self._corners)[0]
        return self._seen[place]

    def _straight_km(self, here: Matrix, there: Matrix) -> Matrix:
        """Great circles, infinite where they come too near an edge."""
        lengths = km_between(here, there)
        if not self._runs:
            return lengths
        starts, ends = sphere.unit_vectors(*here.T), sphere.unit_vectors(*there.T)
        step = _PAIRS_AT_ONCE // (len(self._runs) * len(ends) + 1) + 1
        for first in range(0, len(starts), step):
            rows = lengths[first : first + step]
            pairs = np.broadcast_arrays(starts[first : first + step, None], ends)
            rows[self._is_blocked(*(each.reshape(-1, 3) for each in pairs)).reshape(rows.shape)] = np.inf
        return lengths

    def _is_blocked(self, start: Matrix, end: Matrix) -> Vector:
        """For legs between unit vectors. Only those that pass the middle of a run are tried against its posts."""
        # The nudge gives a leg of no length a direction.
        normal = np.cross(start, end + np.array([1e-9, 2e-9, 3e-9]))
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        frames = np.stack([normal, np.cross(normal, start), np.cross(end, normal), start, end])
        is_blocked, angle = np.zeros(len(start), bool), CLEARANCE_KM / EARTH_RADIUS_KM
        is_close = _pass_within(frames @ self._middles.T, angle * (_POSTS_IN_A_RUN / 2 + 2))
        for run in np.flatnonzero(is_close.any(axis=0)):
            close = np.flatnonzero(is_close[:, run] & ~is_blocked)
            is_blocked[close] = _pass_within(frames[:, close] @ self._runs[run].T, angle).any(axis=1)
        return is_blocked


def _pass_within(products: Matrix, angle: float) -> Matrix:
    """Whether legs come within `angle` of points, from each leg's frame times each point."""
    across, after_start, before_end, start, end = products
    is_abeam = (abs(across) < np.sin(angle)) & (after_start >= 0) & (before_end >= 0)
    return is_abeam | (np.maximum(start, end) > np.cos(angle))


def _posts(outline: Outline) -> Matrix:
    """Unit vectors along an outline, whose edges are straight in latitude and longitude."""
    lat, lon = outline
    widest = np.cos(np.radians(np.minimum(abs(lat[1:]), abs(lat[:-1]))))
    km = EARTH_RADIUS_KM * np.radians(np.hypot(np.diff(lat), widest * np.diff(lon)))
    marks = np.r_[0, np.cumsum(np.maximum(np.ceil(km / CLEARANCE_KM), 1))]
    return sphere.unit_vectors(*(np.interp(np.arange(marks[-1] + 1), marks, axis) for axis in outline))


def _simplified(fence: Matrix) -> Matrix:
    """The posts that the algorithm of Douglas and Peucker keeps."""
    kept, stretches = [0], [(0, len(fence) - 1)]
    while stretches:
        first, last = stretches.pop()
        chord, offsets = fence[last] - fence[first], fence[first:last] - fence[first]
        along = np.clip(offsets @ chord / max(chord @ chord, 1e-20), 0, 1)
        misses = EARTH_RADIUS_KM * np.linalg.norm(offsets - along[:, None] * chord, axis=1)
        if misses.max() > _TOLERANCE_KM:
            kept.append(first + int(misses.argmax()))
            stretches += [(first, kept[-1]), (kept[-1], last)]
    return fence[kept]
