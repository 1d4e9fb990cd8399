"""What an actor needs, and how much room a Ray cluster has for it."""

import ray

from raypso.config.settings import Settings

JOINING_SECONDS = 10  # for nodes that are still on their way into the cluster
PLACING_SECONDS = 120  # for CPUs that are busy, and for Ray to notice that a node has died

Bundle = dict[str, int]  # what one actor needs, by Ray's names for resources


def bundle_for(settings: Settings, cpus: int) -> Bundle:
    return {"CPU": cpus, "GPU": 1} if settings.device == "cuda" else {"CPU": cpus}


def on_nodes(resource: str) -> list[int]:
    return [int(node["Resources"].get(resource, 0)) for node in ray.nodes() if node["Alive"]]


def room_for(bundle: Bundle) -> int:
    nodes = (node["Resources"] for node in ray.nodes() if node["Alive"])
    return sum(min(int(has.get(name, 0)) // n for name, n in bundle.items()) for has in nodes)


def in_words(bundle: Bundle) -> str:
    return " and ".join(f"{count} {name}{'s' * (count != 1)}" for name, count in bundle.items())
