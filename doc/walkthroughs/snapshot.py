"""
From a snapshot to halos, subhalos and masses
=============================================

We have two snapshots of a cosmological simulation. We want the halos of the
first, the subhalos inside them, each halo's mass M200, and the same halos in
the second. This package finds and measures the groups, and SciPy does the rest.
"""

# %%
# The input
# ---------
# Lengths are in Mpc/h, velocities in km/s, and masses in solar masses over h, where h is the Hubble
# constant over 100 km/s/Mpc. Three of the small halos are moved into the largest, as subhalos that
# fall through it. To read a real snapshot with several kinds of particle,
# see :doc:`/catalogues`.

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from sklearn_fof import friends_of_friends, group_catalog, match_labels, unwrap_groups
from sklearn_fof.datasets import make_halos
from sklearn_fof.plot import GroupsDisplay

rng = np.random.default_rng(0)
n_particles, box, critical_density = 200_000, 40.0, 2.775e11
particle_mass = 0.3 * critical_density * box**3 / n_particles
X, source = make_halos(n_particles, n_halos=200, boxsize=box, random_state=0)
dispersion = np.where(source >= 0, 700 / (source.clip(0) + 1) ** 0.6, 200)
velocity = rng.normal(0, dispersion[:, None], X.shape) + rng.normal(0, 150, (201, 3))[source]
centers = group_catalog(X, source, boxsize=box).center
for small, offset, speed in (10, 0.5, 1100), (15, -0.7, -900), (25, 0.9, -500):
    X[source == small] += centers[0] + [offset, 0.2, 0] - centers[small]
    velocity[source == small, 0] += speed
X, particle_id = X % box, np.arange(n_particles)

# %%
# Halos
# -----
# The usual linking length is 0.2 of the mean separation between particles, which is what
# ``relative=True`` measures in. Groups of under 20 particles are mostly chance, so their particles
# get the label -1. Halo 0 is the largest.

halo_finder = {"linking_length": 0.2, "relative": True, "boxsize": box, "min_cluster_size": 20}
halo = friends_of_friends(X, **halo_finder)
halos = group_catalog(X, halo, mass=particle_mass, velocity=velocity, boxsize=box)
print(halos.to_frame().head(3).to_string(float_format="{:.3g}".format))

# %%
# Subhalos in phase space
# -----------------------
# A subhalo overlaps its host in position, but its particles move together. So link the members
# again in *phase space*, the six dimensions of position and velocity. Measure positions in units of
# each halo's own radius, and velocities in units of its own dispersion. ``within=halo`` keeps the
# halos apart, and leaves out the particles that are in none. ``min_samples`` keeps the host's
# sparse particles from forming chains.
#
# Try lengths from 0.2 to 0.5 on a picture like the one below. Hosts with fewer particles need a
# longer one, and at too long a length the subhalos join the host's dense centre, which then comes
# out as a group too. No unbinding is done: particles too fast for gravity to hold are not removed.

whole = unwrap_groups(X, halo, boxsize=box)
phase_space = np.column_stack(
    [whole / halos.gyration_radius[halo, None], velocity / halos.velocity_dispersion[halo, None]]
)
subhalo = friends_of_friends(phase_space, 0.2, within=halo, min_samples=10, min_cluster_size=50)

in_host = halo == 0
_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
position_and_speed = np.column_stack([whole[in_host, 0], velocity[in_host, 0]])
GroupsDisplay.from_predictions(position_and_speed, subhalo[in_host], n_centers=0, ax=ax)
ax.set(title="The subhalos of halo 0", xlabel="x", ylabel="Velocity along x")
plt.show()

# %%
# The mass M200
# -------------
# M200 is the mass of the sphere in which the mean density is 200 times the critical density. It
# counts all particles, whether they are in the group or not, so it needs a search around each halo.
# The sphere should be centred on the densest member, or the most bound one if you have potentials.
# The centre of mass can lie between two clumps. Here the densest member is the one whose 16th
# nearest particle is closest.
#
# A loose group may never reach that density, and then gets the mass of a few particles. Discard any
# M200 below about 20 particles. SciPy's tree needs positions from 0 up to the side of the box.

X = X.astype(float) % box
tree, threshold = KDTree(X, boxsize=box), 200 * critical_density
m200 = np.zeros(len(halos))
for k in range(len(halos)):
    members = halos.members(k)
    distances_to_16th, _ = tree.query(X[members], [16])
    center = X[members[distances_to_16th.argmin()]]
    # Take ever more of the nearest particles, until their mean density is below the threshold.
    is_dense = np.ones(len(members), bool)
    while is_dense[-1]:
        radii, _ = tree.query(center, 2 * len(is_dense))
        masses = particle_mass * np.arange(1, len(radii) + 1)
        is_dense = masses >= threshold * 4 / 3 * np.pi * radii**3
    m200[k] = masses[is_dense].max()

_, ax = plt.subplots(figsize=(4.8, 4), layout="constrained")
ax.loglog(halos.mass, m200, ".")
ax.axline((1e13, 1e13), (1e14, 1e14), color="grey", linewidth=1, label="Equal masses")
ax.set(xlabel="Friends-of-friends mass", ylabel="M200")
ax.legend()
plt.show()

# %%
# The same halos in the next snapshot
# -----------------------------------
# Here the next snapshot is made by moving each halo a little. As in a real run, it stores the
# particles in another order. So first sort its labels into the order of the first snapshot, by the
# particles' ids. `~sklearn_fof.match_labels` then gives each halo the id of the earlier halo with
# which it shares most particles, however few those are.

moves = rng.normal(0, 0.5, (len(halos) + 1, 3))[halo] + rng.normal(0, 0.01, X.shape)
next_id = rng.permutation(particle_id)
next_X = (X + moves)[next_id] % box

next_halo = np.empty_like(halo)
next_halo[np.argsort(particle_id)] = friends_of_friends(next_X, **halo_finder)[np.argsort(next_id)]
lasting_id = match_labels(halo, next_halo)
n_kept = np.isin(np.arange(len(halos)), lasting_id).sum()
print(f"{n_kept} of the {len(halos)} halos keep their id.")

# %%
# ``lasting_id`` is in the order of the first snapshot's rows, so sort it back before you use it
# with the second. The ids may skip numbers, so look a halo up by its id in the catalogue's frame.

next_lasting_id = np.empty_like(lasting_id)
next_lasting_id[np.argsort(next_id)] = lasting_id[np.argsort(particle_id)]
next_halos = group_catalog(next_X, next_lasting_id, mass=particle_mass, boxsize=box).to_frame()
print(f"Halo 0 had a mass of {halos.mass[0]:.3g}, and now has {next_halos.loc[0, 'mass']:.3g}.")

# %%
# That matching is one to one, so a halo that merges into a larger one loses its id. For a merger
# tree, count the particles that each pair of halos shares. A halo's *descendant* is the later halo
# that gets most of them.

in_both = (halo >= 0) & (next_halo >= 0)
pairs, shape = (halo[in_both], next_halo[in_both]), (len(halos), next_halo.max() + 1)
shared = sparse.csr_array((np.ones(in_both.sum()), pairs), shape)
descendant = np.where(shared.sum(axis=1) > 0, np.ravel(shared.argmax(axis=1)), -1)
n_progenitors = np.bincount(descendant[descendant >= 0])
print(f"{np.sum(n_progenitors > 1)} of the later halos come from a merger.")
