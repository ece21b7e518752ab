"""From tracks to objects: their names, and one orbit through all the passes of each."""
