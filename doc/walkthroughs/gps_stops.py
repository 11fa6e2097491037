"""
Find each person's stops from GPS points
========================================

Phones have reported their positions, each at its own rate. We want a table of
stops: who stayed where, from when, and until when. Then we want to know which
stops were at the same place.
"""

# %%
# The input
# ---------
# Three people each leave home, visit three places and return. The table has a row for each GPS
# point, with an error of about 10 metres. All three visit the same café.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_fof import friends_of_friends, group_catalog

rng = np.random.default_rng(0)
cafe, tracks = np.array([48.86, 2.34]), []
for person, interval in ("A", 0.1), ("B", 0.5), ("C", 1.0):  # The intervals are in minutes.
    home, work, shop = cafe + rng.uniform(-0.025, 0.025, (3, 2))
    route = np.repeat([home, work, cafe, shop, home], 2, axis=0)
    # The times of arriving and leaving. Each journey takes 10 minutes.
    minutes = np.cumsum([0, *np.column_stack([rng.integers(15, 90, 5), [10] * 5]).flat][:-1])
    clock = np.arange(0, minutes[-1], interval)
    latitude, longitude = (
        np.interp(clock, minutes, angles) + rng.normal(0, 1e-4, len(clock)) for angles in route.T
    )
    time = pd.Timestamp("2025-05-05 08:00") + pd.to_timedelta(clock, "min")
    tracks.append(pd.DataFrame({"person": person, "time": time, "lat": latitude, "lon": longitude}))
points = pd.concat(tracks, ignore_index=True)

# %%
# Give all the tracks one rate
# ----------------------------
# A stop will be told from a walk by the number of points nearby, which depends on how often a phone
# reports. So keep one point a minute, or one for each interval of your slowest phone. Converting to
# UTC lets the tracks come from different time zones.

points["time"] = pd.to_datetime(points["time"], utc=True)
points = points.groupby(["person", points["time"].dt.floor("1min")]).head(1).copy()

# %%
# Put place and time in one array
# -------------------------------
# Two points should be *friends* if they are within 40 metres and also within 15 minutes. A longer
# gap in the signal will split a stop. The metric "cylinder" has one limit on the last column, and
# another on the distance in all the others. So give each place as three coordinates in metres from
# the Earth's centre, which works anywhere on the globe, and put the time last, in seconds.

lat, lon = np.radians(points["lat"]), np.radians(points["lon"])
directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
seconds = (points["time"] - points["time"].min()).dt.total_seconds()
X = np.column_stack([6_371_009 * directions, seconds])

# %%
# Find the stops
# --------------
# ``feature_scale`` holds the limits, and so the linking length is 1. ``within`` keeps the people
# apart. A slow walk would be one long chain of friends, so ``min_samples`` asks for more points
# within the limits than someone on the move leaves behind. At one point a minute, a walker leaves
# one or two. Points that belong to no stop get the label -1.

points["stop"] = friends_of_friends(
    X,
    linking_length=1,
    metric="cylinder",
    feature_scale=[40, 40, 40, 900],
    min_samples=4,
    within=points["person"],
)

# %%
# Make the table
# --------------
# `~sklearn_fof.group_catalog` gives each stop's centre, in the order of the labels. With
# ``metric="great_circle"`` that is right at the date line too, unlike a mean of the longitudes.
# ``min_samples`` counts points and not time, so drop the short stops by their duration.

stopped = points[points["stop"] >= 0]
stops = stopped.groupby("stop").agg(
    person=("person", "first"), arrival=("time", "min"), departure=("time", "max")
)
catalog = group_catalog(points[["lat", "lon"]], points["stop"], metric="great_circle")
stops[["lat", "lon"]] = catalog.center
stops = stops[stops["departure"] - stops["arrival"] >= pd.Timedelta("5min")].copy()

# %%
# Two visits to one place are separate stops, since time lies between them. To find the places,
# group the stops' centres without their times. "great_circle" takes degrees and metres.

stops["place"] = friends_of_friends(stops[["lat", "lon"]], 50, metric="great_circle")
print(stops.sort_values(["person", "arrival"]).to_string(float_format="{:.4f}".format))

_, ax = plt.subplots(figsize=(6, 5), layout="constrained")
for person, track in points.groupby("person"):
    ax.plot(track["lon"], track["lat"], ".-", markersize=3, linewidth=0.5, label=f"Person {person}")
for place, visits in stops.groupby("place"):
    center = visits["lon"].iloc[0], visits["lat"].iloc[0]
    ax.scatter(*center, s=150, facecolors="none", edgecolors="black", zorder=3)
    ax.annotate(f"Place {place}", center, xytext=(8, 8), textcoords="offset points")
ax.set(xlabel="Longitude", ylabel="Latitude", aspect=1 / np.cos(lat.mean()))
ax.margins(0.15)
ax.legend()
plt.show()
