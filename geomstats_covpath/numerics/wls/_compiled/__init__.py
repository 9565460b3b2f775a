"""The WLS solver for one pair. Importing a module here compiles it, or loads it."""
