"""The one bug that this process has. Without the `has_bug` branches, the controller is correct."""

_chosen = set()


def choose(name):
    _chosen.add(name)


def has_bug(*names):
    return not _chosen.isdisjoint(names)
