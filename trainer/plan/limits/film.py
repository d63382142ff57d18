"""The load that a plain journal bearing's oil film carries.

Both functions give load x clearance^2 / (viscosity x omega x radius^3 x length), which is 1 / (pi x the
Sommerfeld number). The journal is aligned and steady, and the oil is at one temperature.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

_AROUND, _ALONG = 120, 16  # cells: around the journal, and from its middle to one end


def short_load(eccentricity: float, length_ratio: float) -> float:
    """The short-bearing solution. `length_ratio` is length over diameter."""
    gap = 1 - eccentricity**2
    return length_ratio**2 * eccentricity / gap**2 * math.sqrt(math.pi**2 * gap + 16 * eccentricity**2)


def finite_load(eccentricity: float, length_ratio: float) -> float:
    """Reynolds' equation at the true length, by finite volumes, with a film that ruptures under tension."""
    # Sommerfeld's substitution crowds the nodes into the thinnest film, where the pressure peaks.
    even = np.linspace(0, math.pi, _AROUND + 1)
    angle = 2 * np.arctan2(
        math.sqrt(1 + eccentricity) * np.sin(even), math.sqrt(1 - eccentricity) * np.cos(even)
    )
    faces = (angle[1:] + angle[:-1]) / 2
    film, widths, nodes = 1 + eccentricity * np.cos(faces), np.diff(faces), angle[1:-1]
    conductance = film**3 / np.diff(angle)
    around = sparse.diags_array(
        [-conductance[1:-1], conductance[1:] + conductance[:-1], -conductance[1:-1]], offsets=[-1, 0, 1]
    )
    # Likewise towards the end, where the pressure falls to nothing. No oil crosses the middle.
    edges = length_ratio * np.sin(np.linspace(0, math.pi / 2, _ALONG + 1))
    lengths = np.diff(edges)
    leak = 1 / np.diff(np.append((edges[1:] + edges[:-1]) / 2, length_ratio))
    along = sparse.diags_array([-leak[:-1], leak + np.append(0, leak[:-1]), -leak[:-1]], offsets=[-1, 0, 1])
    sideways = sparse.diags_array((1 + eccentricity * np.cos(nodes)) ** 3 * widths)
    flow = sparse.csr_array(sparse.kron(around, sparse.diags_array(lengths)) + sparse.kron(sideways, along))
    dragged = np.outer(-6 * np.diff(film), lengths).ravel()

    # The full film grows from the converging half until no ruptured cell receives more oil than it can pass.
    full, pressure = dragged > 0, np.zeros(len(dragged))
    while True:
        pressure[full] = spsolve(flow[full][:, full].tocsc(), dragged[full])
        filling = ~full & (dragged > flow @ pressure)
        if not filling.any():
            break
        full |= filling
    force = pressure.reshape(len(nodes), _ALONG) @ lengths * widths / length_ratio
    return math.hypot(force @ np.cos(nodes), force @ np.sin(nodes))
