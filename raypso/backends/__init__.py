"""Start workers and connect them. A backend holds none of the swarm's arithmetic."""
