"""Points in space or time: on the globe, merged into places, and thinned to knots."""

import numpy as np

from pytrace.numerics.arrays import Floats, Ints

EARTH_RADIUS = 6371.0
"""The mean, in km."""
SAME_PLACE = 1e-5
"""Of the survey's extent: 1 m in 100 km. Closer points differ by rounding, or by the error of a GPS."""


def on_sphere(longitude: Floats, latitude: Floats) -> Floats:
    """(point, 3), in km. A straight line between two is within 0.1% of the great circle up to 1,000 km."""
    east = np.radians(longitude)
    north = np.radians(latitude)
    axes = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return np.asarray(EARTH_RADIUS * np.column_stack(axes))


def extent(points: Floats) -> float:
    """Twice the greatest distance from their centre, which does not depend on the axes."""
    return float(2 * np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def distinct_places(points: Floats) -> Floats:
    """One point for each group of equal or nearly equal ones, in an order that does not depend on theirs."""
    from scipy.spatial import KDTree

    distinct = np.unique(points, axis=0)
    tolerance = SAME_PLACE * extent(distinct)
    tree = KDTree(distinct)
    is_kept = np.ones(len(distinct), bool)
    to_nearest_other = np.ravel(tree.query(distinct, [2])[0])
    for point in np.flatnonzero(to_nearest_other <= tolerance):
        if is_kept[point]:
            is_kept[tree.query_ball_point(distinct[point], tolerance)] = False
            is_kept[point] = True
    return np.asarray(distinct[is_kept])


def place_numbers(fitted: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Each point's place, and the fitted places. Other points are numbered after those; one of NaN on its own."""
    from scipy.spatial import KDTree

    places = distinct_places(fitted)
    is_located = ~np.isnan(points).any(axis=1)
    distances = np.full(len(points), np.inf)
    numbers = np.zeros(len(points), np.intp)
    distances[is_located], numbers[is_located] = KDTree(places).query(points[is_located])
    is_new = is_located & (distances > SAME_PLACE * extent(np.unique(fitted, axis=0)))
    new_places, new_numbers = np.unique(points[is_new], axis=0, return_inverse=True)
    numbers[is_new] = len(places) + new_numbers.ravel()
    numbers[~is_located] = len(places) + len(new_places) + np.arange(np.sum(~is_located))
    return numbers, places


def spread_out(points: Floats, count: int) -> Ints:
    """At most `count` of them: the most central, and then each time the furthest from those taken (maximin)."""
    chosen = [int(np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1)))]
    distances = np.full(len(points), np.inf)
    for _ in range(min(count, len(points)) - 1):
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(np.argmax(distances)))
    return np.array(chosen, np.intp)
