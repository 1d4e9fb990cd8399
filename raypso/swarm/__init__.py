"""The named swarms and their topologies, as one worker's share of the particles."""
