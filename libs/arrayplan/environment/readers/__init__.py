"""One reader for each kind of map file. Each streams its buildings into a `BuildingCollector`."""
